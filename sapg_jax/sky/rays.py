"""Cosmic rays and hot pixels, as whatever is sharper than the blur allows.

In the image of a point, the geometric mean of a pixel's two neighbours is at least a certain share of the pixel. By the
Cauchy–Schwarz inequality, that holds for any sum of such images too.
"""

import numpy as np

from sapg_jax.sky.planes import filled, floor_of, smooth

MARGIN, SHARPER = 0.8, 2.5
"""That share is multiplied by the first, and raised to the second, which spares stars down to 0.6 of the width."""
NOISE = 3.0
"""Each pixel is given the benefit of this many standard deviations."""


def _neighbours(plane: np.ndarray) -> np.ndarray:
    """Give the geometric mean of the two neighbours of each pixel, along whichever axis that is less."""
    edged = np.pad(np.maximum(plane, 0), 1, mode="edge")
    return np.sqrt(np.minimum(edged[:-2, 1:-1] * edged[2:, 1:-1], edged[1:-1, :-2] * edged[1:-1, 2:]))


def too_sharp(plane: np.ndarray, noise: np.ndarray, kernel: np.ndarray, fwhm: float) -> np.ndarray:
    """Find the pixels that no scene can give under this kernel."""
    bright = kernel > kernel.max() / 4
    share = MARGIN * float(np.min(_neighbours(kernel)[bright] / kernel[bright])) ** SHARPER
    whole = filled(plane)
    above = (whole - floor_of(smooth(whole, fwhm / 2), fwhm)) / noise
    return (_neighbours(np.maximum(above, 0) + NOISE) < share * (above - NOISE)) & np.isfinite(plane)
