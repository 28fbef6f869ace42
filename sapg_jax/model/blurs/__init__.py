"""Families of blurs: what one is, and the built-in ones."""
