"""Pixels that the sensor clipped."""

import numpy as np

from sapg_jax.pipeline.prepare.picture import Picture

PLATEAU_PIXELS = 5
PLATEAU_SHARE = 0.25
"""More of a channel than this at its maximum is a white background, not saturation."""


def _plateau(channel: np.ndarray, usable: np.ndarray) -> np.ndarray | bool:
    """Find pixels piled up at the maximum, which noise alone does not produce."""
    floor = -np.inf if channel.dtype.kind == "f" else channel.min()
    top = channel == channel.max(where=usable, initial=floor)
    count = np.count_nonzero(top)
    if not PLATEAU_PIXELS <= count <= PLATEAU_SHARE * channel.size:
        return False
    runner_up = channel.max(where=usable & ~top, initial=floor)
    return top if count > 3 * np.count_nonzero(channel == runner_up) else False


def without_saturated(picture: Picture, saturation: float | str | None) -> Picture:
    """Mark as missing the pixels at or above a level, or under ``"auto"`` those piled up at the maximum."""
    saturated = np.zeros(picture.values.shape, dtype=bool)
    for channel in range(picture.values.shape[2] if saturation is not None else 0):
        values, known = picture.values[..., channel], ~picture.missing[..., channel]
        level = _plateau(values, known) if isinstance(saturation, str) else values >= np.float64(saturation)
        if level is not False:
            saturated[..., channel] = level & known
    return picture._replace(missing=picture.missing | saturated, saturated=saturated)
