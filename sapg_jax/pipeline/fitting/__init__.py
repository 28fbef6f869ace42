"""Estimate the model on a patch of the picture: propose a start, run SAPG, and choose among families."""
