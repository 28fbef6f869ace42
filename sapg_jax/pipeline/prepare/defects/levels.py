"""What the detectors share: samples of a channel, and its values without their units."""

import numpy as np

from sapg_jax import noise_level

SAMPLE_SIDE = 96
"""A grid of this many pixels a side gives a spread to a few percent."""
LARGEST = 1e12
"""Values are cut off at this many times the picture's spread, so that their squares fit in single precision."""


def sample(plane: np.ndarray) -> np.ndarray:
    """View a coarse grid of the pixels. Its steps are odd, so that it does not follow JPEG's blocks."""
    return plane[:: plane.shape[0] // SAMPLE_SIDE | 1, :: plane.shape[1] // SAMPLE_SIDE | 1]


def quantile(values: np.ndarray, share: float) -> float:
    """Give the value that this share of the values lies below, or zero if there are none."""
    return float(np.sort(values, axis=None)[int(share * (values.size - 1))]) if values.size else 0.0


def spread(values: np.ndarray) -> float:
    """Estimate the standard deviation about zero, without the NaN and the exact zeros that flat areas give."""
    return noise_level.spread(values[values != 0])


def quantum(values: np.ndarray) -> float:
    """Give the usual step between the lowest distinct values, which is one count in data that were integers."""
    return quantile(np.diff(np.unique(values[np.isfinite(values)])[:8]), 0.5)


def without_units(plane: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, float]:
    """Copy values to single precision, centred and of order one, with NaN where missing. Also give their unit."""
    known = sample(plane)[~sample(missing)].astype(float)
    centre = quantile(known, 0.5)
    unit = spread(known - centre) or abs(centre) or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        shifted = np.subtract(plane, centre, dtype=np.result_type(np.float32, plane.dtype), order="C")
        shifted /= unit
    scaled = np.clip(shifted, -LARGEST, LARGEST, out=shifted).astype(np.float32, copy=False)
    scaled[missing] = np.nan
    return scaled, unit
