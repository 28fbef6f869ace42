"""A blur that changes across the picture: tell whether it does, estimate its field, and restore under it."""
