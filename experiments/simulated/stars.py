"""The simplest star field: Gaussian stars on a sloping sky, in white noise."""

from typing import NamedTuple

import numpy as np

NOISE, SKY = 5.0, 1000.0
PIXELS_PER_STAR = 900
FAINTEST, DECADES = 3.0, 3
"""Peaks run from this many times the noise, over so many decades, evenly in the logarithm."""


class Field(NamedTuple):
    observed: np.ndarray
    sky: np.ndarray
    positions: np.ndarray
    fluxes: np.ndarray
    peaks: np.ndarray


def star_field(side: int, fwhm: float, seed: int) -> Field:
    """Scatter Gaussian stars at sub-pixel positions on a sloping sky, and add noise."""
    generator, width = np.random.default_rng(seed), fwhm / np.sqrt(8 * np.log(2))
    count = max(side**2 // PIXELS_PER_STAR, 12)
    positions = generator.uniform(0, side, (count, 2))
    peaks = NOISE * FAINTEST * 10 ** generator.uniform(0, DECADES, count)
    rows, columns = np.exp(-((np.arange(side) - positions.T[:, :, None]) ** 2) / (2 * width**2))
    sky = SKY + 4 * NOISE * np.add.outer(np.arange(side), np.arange(side)) / side
    observed = sky + (rows.T * peaks) @ columns + NOISE * generator.standard_normal((side, side))
    return Field(observed, sky, positions, 2 * np.pi * width**2 * peaks, peaks)
