"""The formats of the makers of microscopes, which are read and never written."""
