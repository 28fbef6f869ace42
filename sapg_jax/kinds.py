"""The kinds of image that a user may name. The command and the plugin list them, so this imports nothing."""

PRIOR_OF_KIND = {"auto": "auto", "photo": "adaptive", "sky": "points", "fluorescence": "fluorescence"}
KINDS = tuple(PRIOR_OF_KIND)
