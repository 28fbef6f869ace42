"""The noise of a sky: that of the background, which varies across the frame, and what the stars add to it."""

from typing import NamedTuple

import numpy as np

from sapg_jax.noise_level import local_spread
from sapg_jax.stars.planes import band, band_gain, filled


class StarNoise(NamedTuple):
    """Starlight m adds a variance of `gain` m from its photons, and (`error` m)² because no kernel is exact."""

    gain: float
    error: float

    def variance(self, light: np.ndarray) -> np.ndarray:
        return self.gain * np.maximum(light, 0) + (self.error * light) ** 2


def felt_noise(residual: np.ndarray, white: np.ndarray, fwhm: float) -> np.ndarray:
    """Raise white noise to what a star has to stand out from, which includes correlated noise and fainter stars."""
    detail = np.where(np.isnan(residual), np.nan, band(filled(residual), fwhm)) / band_gain(fwhm)
    return white * np.maximum(local_spread(detail / white, max(32, int(12 * fwhm))), 1)
