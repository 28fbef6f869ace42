"""Find a real blur from a picture's edges, and decide between that and what the search on the spectrum finds."""
