"""Use what a file says of its own pixels, wherever the user has not said otherwise."""

from dataclasses import replace

import numpy as np

from sapg_jax.pipeline.prepare.arrays import Arrays, channels_last
from sapg_jax.pipeline.prepare.request import Request


def with_offered(arrays: Arrays, request: Request) -> tuple[Arrays, Request, list[str]]:
    """Take up the file's level of saturation, its errors and its bad pixels, with a note for each."""
    hints, reading, notes = request.noise, request.reading, []
    if hints.saturation is not None and reading.saturation == "auto":
        reading = replace(reading, saturation=hints.saturation)
        notes.append(f"the header's level of saturation, {hints.saturation:g}, was used")

    def own(part: np.ndarray) -> np.ndarray:  # an alpha channel has been taken off the values
        return channels_last(part, arrays.channel_axis)[..., : arrays.values.shape[-1]]

    settled = reading.linear_light or hints.name != "auto" or "sigma2" in request.model.fixed | request.model.bounds
    if hints.errors is not None and arrays.noise_map is None and not settled:
        arrays = arrays._replace(noise_map=own(hints.errors))
        notes.append(f"the noise of each pixel was taken from the extension {hints.extensions[0]}")
    if hints.flagged is not None and arrays.mask is None:
        # A saturated core is flagged too, and keeps its value as any other does.
        level = reading.saturation if isinstance(reading.saturation, float) else np.inf
        arrays = arrays._replace(mask=own(hints.flagged) & ~(arrays.values >= level))
        notes.append(f"the pixels that the extension {hints.extensions[-1]} flags were masked")
    return arrays, replace(request, reading=reading, noise=replace(hints, errors=None, flagged=None)), notes
