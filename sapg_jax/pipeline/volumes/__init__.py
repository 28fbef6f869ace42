"""`deconvolve` in three dimensions. Start reading at `steps.py`."""
