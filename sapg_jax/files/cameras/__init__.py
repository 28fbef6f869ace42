"""The formats that cameras and phones write, which are read and never written."""
