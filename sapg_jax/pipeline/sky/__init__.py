"""A sky from start to end: recognise it, measure the blur on its stars, restore it, and check the result."""
