"""Small fixed filters with a periodic boundary, correlations at short lags, and a filter's estimate of the noise."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.stats import norm

from sapg_jax.model.fourier import Shape, frequencies, power, transfer_function

Stencil = tuple[tuple[float, ...], ...]
"""A centred filter with odd sides, as tuples so that it can be a static argument of `jax.jit`."""

DIFFERENCES: tuple[Stencil, ...] = (((0, 1, -1),), ((0,), (1,), (-1,)))
"""The horizontal and the vertical first difference."""
FILTER_NORM = 6.0
"""The Euclidean norm of a second difference taken along both axes."""
GAUSSIAN_MEDIAN = float(norm.ppf(0.75))
"""The median magnitude of a standard Gaussian."""
ROUNDING_FLOOR = 1e-4
"""A variance far below one grey level's, which keeps the precision of a noiseless image finite."""


def filtered(stencil: Stencil, image: Array) -> Array:
    """Convolve an image with a filter."""
    height, width = image.shape
    taps = np.array(stencil)[::-1, ::-1]
    padded = jnp.pad(image, [(side // 2,) * 2 for side in taps.shape], mode="wrap")
    terms = [
        float(tap) * padded[row : row + height, column : column + width]
        for (row, column), tap in np.ndenumerate(taps)
        if tap
    ]
    return sum(terms[1:], terms[0])


def adjoint(stencils: Sequence[Stencil], responses: Sequence[Array]) -> Array:
    """Apply the adjoint of each filter to its response, and add up."""
    terms = [
        filtered(tuple(row[::-1] for row in stencil[::-1]), response)
        for stencil, response in zip(stencils, responses, strict=True)
    ]
    return sum(terms[1:], terms[0])


def gain(stencil: Stencil, shape: Shape) -> Array:
    """Give a filter's squared frequency response."""
    return power(transfer_function(jnp.array(stencil, dtype=float), frequencies(shape)))


def at_lags(cross_spectrum: Array, shape: Shape, reach: int) -> Array:
    """Give the mean product of two images at lags up to `reach`, with lag zero in the middle.

    `cross_spectrum` is the conjugate of the first one's `to_spectrum` times that of the second.
    """
    lags = np.arange(-reach, reach + 1)
    return jnp.fft.irfft2(cross_spectrum, shape)[np.ix_(lags % shape[0], lags % shape[1])]


def noise_variance(observed: np.ndarray) -> float:
    """Estimate σ² from the finest diagonal detail, where a blur leaves little but noise."""
    detail = np.diff(np.diff(observed, 2, axis=0), 2, axis=1) / FILTER_NORM
    return max(float(np.median(np.abs(detail)) / GAUSSIAN_MEDIAN) ** 2, ROUNDING_FLOOR)
