"""The extended light of a sky, once its points are gone: what of it is significant, and that part deconvolved.

References
----------
Richardson (1972), Journal of the Optical Society of America 62(1). Lucy (1974), Astronomical Journal 79. Starck and
Murtagh (1994), Astronomy and Astrophysics 288, for keeping the noise out of it scale by scale.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from sapg_jax.stars.planes import FWHM_PER_SIGMA, floor_of, smooth

SCALES = (0.5, 1.0, 2.0)
"""The FWHM of the smoothings that part the detail into bands, in that of the stars."""
SIGNIFICANT = 4.0
"""Detail is kept where its local power is above this multiple of the noise's."""
ITERATIONS = 12
"""Few enough that the light stays smooth."""


def convolution(kernel: np.ndarray, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """Make the convolution of planes of one shape with a centred kernel. The planes are mirrored at their borders."""
    radius = len(kernel) // 2
    frame = [fft.next_fast_len(side + 2 * radius, real=True) for side in shape]
    transfer = np.asarray(fft.rfft2(kernel.astype(np.float32), frame))

    def apply(plane: np.ndarray) -> np.ndarray:
        spectrum = transfer * fft.rfft2(np.pad(plane.astype(np.float32), radius, mode="symmetric"), frame)
        return np.asarray(fft.irfft2(spectrum, frame))[2 * radius :, 2 * radius :][: shape[0], : shape[1]]

    return apply


def significant(plane: np.ndarray, noise: np.ndarray, fwhm: float) -> np.ndarray:
    """Give the plane without the detail that noise explains."""
    impulse = np.pad([[1.0]], int(4 * fwhm) + 2)
    kept = np.zeros_like(plane)
    for scale in SCALES:
        sigma = scale * fwhm / FWHM_PER_SIGMA
        detail, response = plane - (plane := smooth(plane, sigma)), impulse - (impulse := smooth(impulse, sigma))
        power = smooth((detail / noise) ** 2, max(1.5 * sigma, 1.0))
        kept += detail * np.maximum(1 - SIGNIFICANT * np.sum(response**2) / (power + 1e-30), 0)
    return kept + plane


def deconvolved(light: np.ndarray, noise: np.ndarray, kernel: np.ndarray, fwhm: float) -> np.ndarray:
    """Give the layer that blurs into `light`, and nowhere goes below its background."""
    floor = floor_of(light, fwhm)
    # A pedestal of the noise's size keeps the steps linear, and so gentle, where there is next to no light.
    pedestal = float(np.median(noise[::4, ::4]))
    above = np.maximum(light - floor, 0) / pedestal + 1
    blur, adjoint, layer = convolution(kernel, light.shape), convolution(kernel[::-1, ::-1], light.shape), above
    for _ in range(ITERATIONS):
        layer = layer * adjoint(above / np.maximum(blur(layer), 0.1))
    return (layer - 1) * pedestal + np.minimum(light, floor)
