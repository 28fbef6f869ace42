"""Priors on the image: what one is, and the built-in ones."""
