"""From what the user gave to what the core can work on: options, channels, units, missing pixels, kernels."""
