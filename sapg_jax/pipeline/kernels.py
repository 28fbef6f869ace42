"""Kernels as NumPy arrays: their centre, their width, and the support that holds them."""

import numpy as np
from scipy import fft

from sapg_jax.model.blurs.builtin import KNOWN, KNOWN_SYMMETRIC
from sapg_jax.model.blurs.family import BlurFamily

SUPPORTS = (7, 11, 15, 21, 31, 45, 63, 91, 127)
"""Those that are chosen from. They are few, so that similar blurs share compiled code."""
NEGLIGIBLE_RIM = 1e-3
"""A support is chosen so that the kernel on its rim is below this share of its peak."""
CUT_OFF_RIM = 1e-2
"""A kernel whose rim is above this share of its peak is cut off by its support."""
SHARP_PEAK = 0.5
"""A kernel with this much of its weight on one pixel is what sampling gives any sharp picture."""


def resized(kernel: np.ndarray, support: int) -> np.ndarray:
    """Crop or pad a centred kernel to `support`. It is not normalised again."""
    excess = (len(kernel) - support) // 2
    return kernel[excess:-excess, excess:-excess] if excess > 0 else np.pad(kernel, -excess)


def distance(first: np.ndarray, second: np.ndarray) -> float:
    """Give the sum of absolute differences between two centred kernels."""
    support = max(len(first), len(second))
    return float(np.abs(resized(first, support) - resized(second, support)).sum())


def is_symmetric(kernel: np.ndarray) -> bool:
    """Tell whether a half turn leaves the kernel unchanged, to within rounding."""
    return distance(kernel, kernel[::-1, ::-1]) < 1e-5


def known_family(*kernels: np.ndarray) -> BlurFamily:
    """Give the family whose α is the pixels of any of these kernels. Its compiled code serves every blur."""
    return KNOWN_SYMMETRIC if all(map(is_symmetric, kernels)) else KNOWN


def centroid(kernel: np.ndarray) -> tuple[float, float]:
    """Give the centroid's offset from the centre, to the right and down."""
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    return float(kernel.sum(axis=0) @ offsets), float(kernel.sum(axis=1) @ offsets)


def covariance(kernel: np.ndarray) -> np.ndarray:
    """Give the kernel's second moments about its centroid, rightwards and upwards."""
    rows, columns = np.indices(kernel.shape).reshape(2, -1)
    places, shares = np.array([columns, -rows]), kernel.ravel() / kernel.sum(dtype=float)
    centred = places - (places @ shares)[:, None]
    return centred * shares @ centred.T


def elongation(kernel: np.ndarray) -> float:
    """Give the kernel's spread along its longest axis over that along its shortest, each pixel being a square."""
    least, most = np.linalg.eigvalsh(covariance(np.abs(kernel))) + 1 / 12
    return float(np.sqrt(most / least))


def rim(kernel: np.ndarray, support: int | None = None) -> float:
    """Give the largest value on or outside the edge of `support`, as a share of the peak."""
    distance = np.abs(np.arange(len(kernel)) - len(kernel) // 2)
    outside = np.maximum.outer(distance, distance) >= (support or len(kernel)) // 2
    return float(np.abs(kernel[outside]).max(initial=0.0) / kernel.max())


def support_for(kernel: np.ndarray, largest: int) -> int:
    """Pick the smallest support that holds a kernel, or the next size up if its own does not."""
    support = next((size for size in SUPPORTS if rim(kernel, size) < NEGLIGIBLE_RIM), largest)
    return min(support, largest)


def _half_width(profile: np.ndarray) -> float:
    """Give the distance from element 0, the peak, to the last crossing of half its height."""
    last = int(np.flatnonzero(profile >= profile[0] / 2)[-1])
    above, below = np.append(profile, 0.0)[last : last + 2] / profile[0]
    if below < 1e-9:
        return last + (above - 0.5) / (above - below)
    # A Gaussian is a straight line in these units, so a narrow one is measured without bias.
    near, half, far = np.sqrt(-np.log([above, 0.5, below]))
    return last + (half - near) / (far - near)


def fwhm(family: BlurFamily, alpha: np.ndarray, kernel: np.ndarray) -> tuple[float, float]:
    """Give the horizontal and the vertical full width at half maximum: that of the formula, if there is one."""
    if family.fwhm is not None:
        horizontal, vertical = family.fwhm(alpha)
        return float(horizontal), float(vertical)
    # The outline seen along each axis, which for a tilted or hollow kernel is wider than a cut through it.
    horizontal, vertical = (
        float(_half_width(outline[outline.argmax() :]) + _half_width(outline[outline.argmax() :: -1]))
        for outline in (kernel.max(axis=0), kernel.max(axis=1))
    )
    return horizontal, vertical


def volume_fwhm(family: BlurFamily, alpha: np.ndarray, kernel: np.ndarray) -> tuple[float, ...]:
    """Give the horizontal, the vertical and the axial full width at half maximum, on the lines through the peak."""
    if family.fwhm is not None:
        return tuple(map(float, family.fwhm(alpha)))
    plane, row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    lines = (kernel[plane, row], column), (kernel[plane, :, column], row), (kernel[:, row, column], plane)
    return tuple(float(_half_width(line[peak:]) + _half_width(line[peak::-1])) for line, peak in lines)


def convolved(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve an image, whose edges are reflected, with a centred square kernel.

    SciPy's signal package can, but importing it takes longer than most restorations.
    """
    reach = len(kernel) // 2
    padded = np.pad(image, reach, mode="symmetric")
    shape = [fft.next_fast_len(side, real=True) or side for side in padded.shape]
    product = np.asarray(fft.rfft2(padded, shape)) * np.asarray(fft.rfft2(kernel.astype(padded.dtype), shape))
    return np.asarray(fft.irfft2(product, shape))[2 * reach : padded.shape[0], 2 * reach : padded.shape[1]]
