"""Estimate the model on a sample of the picture: propose a start, run SAPG, and choose among families."""
