"""What `deconvolve` returns: the record, its warnings, its summary and its figure. None of it imports JAX."""
