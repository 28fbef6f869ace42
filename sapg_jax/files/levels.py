"""Fit real values into the integers of PNG and JPEG, and say what that took."""

from typing import NamedTuple

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.files.image_file import ImageFile

BYTE = 255
FEWEST_LEVELS = 16
"""With fewer integer levels than this between its extremes, rounding would destroy a picture."""
UNIT_RANGE_TOP = 2.0
"""Floats up to here follow the convention that 1 is white. Noise takes them somewhat past 1."""
STRIP = 256
"""The rows that are rounded at once, so that a large picture is not copied in floating point."""
SAMPLE_SIZE = 1_000_000
"""Enough values to judge a range by."""


class Levels(NamedTuple):
    """The largest integer of the output, and the factor that values are multiplied by."""

    top: int
    gain: float = 1.0


def choose_levels(source: ImageFile, deepest: int, white: float | None) -> Levels:
    """Pick the depth of an output from its source, keeping the values wherever they fit."""
    if white is not None:
        if not 0 < white < np.inf:
            raise InputError(f"--white must be a positive number, not {white:g}")
        return Levels(deepest, deepest / white)
    if source.white is not None and source.white <= np.iinfo(np.uint16).max:
        top = BYTE if source.white <= BYTE else deepest
        return Levels(top, top / source.white if source.white > top else 1.0)
    sample = source.data.ravel()
    sample = sample[:: 1 + sample.size // SAMPLE_SIZE].astype(float)
    sample = sample[np.isfinite(sample)]
    if sample.size == 0:
        return Levels(BYTE)
    low, high = float(sample.min()), float(sample.max())
    if source.data.dtype.kind == "f" and high <= UNIT_RANGE_TOP:
        levels = Levels(deepest, float(deepest))
    else:
        # Noise takes a few values of a picture in 0..255 past the top, and 16 bits would show it as black.
        fits_a_byte = np.quantile(sample, 0.9) <= BYTE and high <= 1.25 * BYTE
        levels = Levels(BYTE if fits_a_byte else deepest)
    darkest, median, brightest = np.clip(np.array([low, np.median(sample), high]) * levels.gain, -1, levels.top + 1)
    if not 0 <= median <= levels.top or (high > low and brightest - darkest < FEWEST_LEVELS):
        raise InputError(
            f"values from {low:.3g} to {high:.3g} do not fit this format's integers; "
            "write .tif, .fits or .npy, or scale them with --white LEVEL"
        )
    return levels


def quantise(data: np.ndarray, levels: Levels, source: ImageFile) -> tuple[np.ndarray, list[str]]:
    """Round and clip `data`. Missing values become 0. Also give the notes that the owner needs."""
    whole, clipped = np.empty(data.shape, np.uint8 if levels.top == BYTE else np.uint16), 0
    for row in range(0, len(data), STRIP):
        strip = data[row : row + STRIP]
        values = np.rint(np.where(np.isfinite(strip), strip, 0) * levels.gain)
        outside = (values < 0) | (values > levels.top)
        clipped += int(np.count_nonzero(outside.any(axis=-1) if data.ndim == 3 else outside))
        whole[row : row + STRIP] = np.clip(values, 0, levels.top)
    bits, notes = levels.top.bit_length(), []
    if levels.gain != 1:
        notes.append(f"values were scaled to {bits} bits: {levels.top / levels.gain:g} is written as {levels.top}")
    elif source.white is None:
        notes.append(f"values were rounded to {bits}-bit integers, not rescaled; --white LEVEL rescales them")
    if clipped:
        share = clipped / (data.shape[0] * data.shape[1])
        notes.append(
            f"{clipped} pixels ({share:.2%}) were clipped to 0..{levels.top}; .tif, .fits and .npy keep every value"
        )
    return whole, notes
