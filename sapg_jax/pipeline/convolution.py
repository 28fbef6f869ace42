"""Convolution in NumPy. SciPy's signal package has one, but importing it takes longer than most restorations."""

import numpy as np
from scipy import fft


def convolved(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve an image, whose edges are reflected, with a centred square kernel."""
    reach = len(kernel) // 2
    padded = np.pad(image, reach, mode="symmetric")
    shape = [fft.next_fast_len(side, real=True) or side for side in padded.shape]
    product = np.asarray(fft.rfft2(padded, shape)) * np.asarray(fft.rfft2(kernel.astype(padded.dtype), shape))
    return np.asarray(fft.irfft2(product, shape))[2 * reach : padded.shape[0], 2 * reach : padded.shape[1]]
