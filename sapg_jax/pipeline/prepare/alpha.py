"""Set aside the fourth channel of an array that is plainly RGBA, and put it back in the result."""

from dataclasses import replace

import numpy as np

from sapg_jax.pipeline.prepare.arrays import Arrays
from sapg_jax.result.result import Result

OPAQUE_LEVELS = (1, 255, 65535)
LEAST_OPAQUE = 0.5
"""The share of the visible pixels that must be exactly opaque. A measured channel has noise, and so has few."""
MOST_CHANGES = 0.1
"""The largest share of neighbours on different sides of an outline. A channel of single photons has more."""
OVERSHOOT = 1.5
"""How far noise may take the colours past the level that is opaque."""
NOTE = "the fourth channel was taken for alpha, and was left as it is, with any pixels that it hides"


def _is_alpha(values: np.ndarray) -> bool:
    if values.shape[-1] != 4:
        return False
    last, colours = values[..., 3], values[..., :3]
    top = last.max()
    if top == last.min():
        return True
    brightest = colours.max(where=np.isfinite(colours), initial=0)
    if top not in OPAQUE_LEVELS or last.min() < 0 or (top == 1 and brightest > OVERSHOOT):
        return False
    opaque = last == top
    changes = np.count_nonzero(opaque[..., 1:] != opaque[..., :-1])
    count = np.count_nonzero(opaque)
    return bool(count >= LEAST_OPAQUE * np.count_nonzero(last) and changes <= min(MOST_CHANGES * last.size, count))


def without_alpha(arrays: Arrays) -> Arrays:
    """Give the colours alone if the fourth channel is alpha. Transparent pixels are masked, and keep their values."""
    whole = arrays.values
    if not _is_alpha(whole):
        return arrays
    mask, noise_map = (None if part is None else part[..., :3] for part in (arrays.mask, arrays.noise_map))
    colours = Arrays(whole[..., :3], mask, noise_map, arrays.channel_axis)
    # An alpha that is zero throughout is padding, and hides nothing.
    hidden = (whole[..., 3:] == 0) & whole[..., 3].any() & ~colours.as_picture().missing
    return colours._replace(mask=hidden if mask is None else mask | hidden, hidden=hidden) if hidden.any() else colours


def with_alpha(result: Result, whole: np.ndarray) -> Result:
    """Give a result the alpha that was taken from the input `whole`, if any was. The channels are last."""
    if result.image.shape == whole.shape:
        return result

    def beside(colours: np.ndarray, last: np.ndarray | int) -> np.ndarray:
        return np.concatenate([colours, np.full((*colours.shape[:-1], 1), last, colours.dtype)], axis=-1)

    return replace(
        result,
        image=beside(result.image, whole[..., 3:]),
        observed=whole,
        residual=beside(result.residual, 0),
        missing=beside(result.missing, False),
        std=None if result.std is None else beside(result.std, 0),
        notes=[NOTE, *result.notes],
    )
