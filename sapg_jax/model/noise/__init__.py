"""Models of the noise: one module for each."""
