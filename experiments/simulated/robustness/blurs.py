"""Kernels of a chosen width, and what resampling adds to them. NumPy builds them, so nothing is compiled."""

import itertools

import numpy as np
from scipy import ndimage

from sapg_jax.model import blur_family
from sapg_jax.model.blurs.builtin import FWHM_PER_SIGMA, KNOWN
from sapg_jax.pipeline import kernels

FAMILIES = ("gaussian", "disc")
SUPPORTS = (15, 31, 45)
"""Each one that is given to the product costs a compilation."""
SUBPIXELS = 9


def kernel_of(family: str, width: float) -> np.ndarray:
    """Give a Gaussian or a disc of this FWHM, on the largest support."""
    side, fine = SUPPORTS[-1], SUBPIXELS if family == "disc" else 1
    offsets = (np.arange(side * fine) - side * fine // 2) / fine
    radius = np.hypot(offsets[:, None], offsets)
    if family == "disc":
        kernel = (radius <= width / 2).reshape(side, fine, side, fine).mean(axis=(1, 3))
    else:
        kernel = np.exp(-((radius * FWHM_PER_SIGMA / width) ** 2) / 2)
    return kernel / kernel.sum()


def trimmed(kernel: np.ndarray) -> np.ndarray:
    """Cut a kernel to the smallest of `SUPPORTS` that holds it."""
    support = next((side for side in SUPPORTS if kernels.rim(kernel, side) < kernels.NEGLIGIBLE_RIM), SUPPORTS[-1])
    kernel = kernels.resized(kernel, support)
    return kernel / kernel.sum()


def effective_fwhm(family: str, width: float, effective: np.ndarray) -> float:
    """Give the FWHM that the product reports for a family's kernel, times the widening that made it `effective`."""
    kernel, no_alpha = kernel_of(family, width), np.empty(0)
    before, after = (np.mean(kernels.fwhm(KNOWN, no_alpha, one)) for one in (kernel, effective))
    return float(after * width / before if blur_family(family).fwhm else after)


def shifted(image: np.ndarray, order: int) -> np.ndarray:
    """Move an image half a pixel down and right, by splines of this order."""
    return ndimage.shift(image, 0.5, order=order, mode="nearest")


def after_shift(kernel: np.ndarray) -> np.ndarray:
    """Give the kernel that takes a scene shifted by cubic splines to its blurred image shifted bilinearly."""
    cosine = np.cos(2 * np.pi * np.fft.fftfreq(len(kernel)))
    # The two shifts have the same phase, so the quotient of their responses is real.
    quotient = 4 * (2 + cosine) / (11 + cosine)
    return np.fft.ifft2(np.fft.fft2(kernel) * np.outer(quotient, quotient)).real


def binned(image: np.ndarray) -> np.ndarray:
    """Record an image on pixels twice as wide."""
    return image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))


def enlarged(image: np.ndarray) -> np.ndarray:
    """Double an image's sides, by cubic splines."""
    return np.asarray(ndimage.zoom(image, 2, order=3, mode="reflect", grid_mode=True))


def after_enlargement(kernel: np.ndarray) -> np.ndarray:
    """Give a kernel after binning and enlarging, averaged over its four positions on the wide pixels."""
    side, total = len(kernel), np.zeros_like(kernel)
    for top, left in itertools.product((0, 1), repeat=2):
        placed = np.pad(kernel, ((top, 1 - top), (left, 1 - left)))
        total += enlarged(binned(placed))[top : top + side, left : left + side]
    return total / total.sum()
