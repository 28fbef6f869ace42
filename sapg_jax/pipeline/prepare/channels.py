"""Notice channels that are blurred by clearly different amounts."""

import numpy as np
from scipy import fft

from sapg_jax.inference.periodogram import taper
from sapg_jax.pipeline import regions
from sapg_jax.pipeline.prepare.picture import Picture, filled

SIDES = (48, 384)
"""The least side that shows a spectrum, and that of the middle part which is looked at."""
RINGS = np.array([0.08, 0.25, 0.4, 0.55, 0.7, 0.9, 1.1, 1.4, 1.7, 2.0, 2.5, 4.5])
"""The edges of the bands of frequency. The first band gives a channel's contrast, and the last its noise."""
ABOVE_NOISE = 5.0
UNLIKE = 10.0
"""In some band, one channel has this many times less power than the detail of another would give it."""


def _ring_powers(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    plane = filled(np.where(known, plane, 0).astype(float), known)
    plane /= max(np.abs(plane).max(), np.finfo(float).tiny)
    windowed = (plane - plane.mean()) * np.outer(*map(taper, plane.shape))
    radius = 2 * np.pi * np.hypot(np.fft.fftfreq(len(plane))[:, None], np.fft.rfftfreq(plane.shape[1]))
    power = np.abs(np.asarray(fft.rfft2(windowed))) ** 2
    return np.histogram(radius, RINGS, weights=power)[0] / np.histogram(radius, RINGS)[0]


def blurs_differ(picture: Picture) -> bool:
    """Tell whether one channel lacks detail that another has, and that its own noise would not have hidden."""
    if picture.values.shape[2] < 2 or min(picture.values.shape[:2]) < SIDES[0]:
        return False
    middle = picture.crop(regions.middle(picture.values.shape[:2], SIDES[1]))
    powers = np.array(
        [_ring_powers(middle.values[..., k], ~middle.missing[..., k]) for k in range(picture.values.shape[2])]
    )
    powers = powers[powers[:, 0] > ABOVE_NOISE * powers[:, -1] + 1e-12]
    relative = powers / powers[:, :1]
    detail = np.where(powers > ABOVE_NOISE * powers[:, -1:], relative, 0).max(axis=0, initial=0)
    return bool(np.any(detail > UNLIKE * relative))
