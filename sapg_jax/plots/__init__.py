"""Matplotlib panels drawn from arrays, for a result's figure and for the report."""
