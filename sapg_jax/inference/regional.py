"""What a kernel does to the spectrum and to the edges of a small region, for many regions at once.

A window smooths a spectrum, which makes a blur look narrower. The kernel's spectrum is smoothed alike, so that
the likelihood of a region is not biased by its size.

References
----------
Sykulski, Olhede, Guillaumin, Lilly and Early (2019), The debiased Whittle likelihood, Biometrika 106(2).
"""

from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy import fft

from sapg_jax.inference.edges import bound
from sapg_jax.inference.edges.view import View, seen_slopes
from sapg_jax.inference.information import with_jacobian
from sapg_jax.inference.periodogram import taper
from sapg_jax.model.fourier import matmul, midpoints, power, transfer_function


def window(side: int) -> np.ndarray:
    """Give Hann's window, with a mean square of 1."""
    return taper(side, 0.5)


@cache
def smoothing(side: int) -> np.ndarray:
    """Give the matrix from `side` frequencies along an axis to the half as many cells of a region's periodogram."""
    lags, fine = np.arange(1 - side, side), midpoints(side).rows
    overlap = np.correlate(window(side).astype(float), window(side), "full") / side
    spread = np.cos((fine[:, None] - fine[None, :])[..., None] * lags) @ overlap
    pairs = np.maximum(spread[::2] + spread[1::2], 0)
    return (pairs / pairs.sum(axis=1, keepdims=True)).astype(np.float32)


def response(kernel: Float[Array, "s s"], side: int) -> Float[Array, " cells"]:
    """Give |H|² as the periodogram of a region of this side shows it, on ``midpoints(side // 2)``."""
    half, matrix = power(transfer_function(kernel, midpoints(side))), smoothing(side).astype(kernel.dtype)
    return matmul(matmul(matrix, jnp.hstack([half[::-1, ::-1], half])), matrix[side // 4 :].T).ravel()


@cache
def _folding(support: int, side: int, factor: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the cosines and sines of the frequencies that binning folds together, and the weight of each pair.

    A scene's power falls as 1 / |D|², so little of it is folded in from afar.
    """
    coarse = midpoints(side).rows
    fine = (coarse + 2 * np.pi * np.arange(factor)[:, None]).ravel() / factor
    phases = np.outer(fine, np.arange(1 - support, support))
    slope, coarse_slope = np.sin(fine / 2) ** 2, np.tile(np.sin(coarse / 2) ** 2, factor)
    box = coarse_slope / slope / factor**2
    weights = np.outer(box, box) * np.add.outer(coarse_slope, coarse_slope) / np.add.outer(slope, slope) / factor**2
    return np.cos(phases).astype(np.float32), np.sin(phases).astype(np.float32), weights.astype(np.float32)


def binned_responses(kernels: np.ndarray, side: int, factor: int, coherence: float) -> np.ndarray:
    """Give each kernel's `response` once squares of `factor` pixels are averaged. This is NumPy, and not traced.

    A kernel's autocorrelation fades out over `coherence` times its spread. That fills in the zeros of its
    spectrum, as the faults of a real lens do.
    """
    support, matrix = kernels.shape[-1], smoothing(side)
    frame, lags = (fft.next_fast_len(2 * support - 1, real=True),) * 2, np.arange(1 - support, support)
    overlaps = np.asarray(fft.irfft2(np.abs(np.asarray(fft.rfft2(kernels, frame))) ** 2, frame))[:, lags[:, None], lags]
    squares = np.add.outer(lags**2, lags**2).astype(np.float32)
    overlaps *= np.exp(-squares / (coherence**2 * np.maximum(np.sum(overlaps * squares, (1, 2), keepdims=True), 0.1)))
    cos, sin, weights = _folding(support, side, factor)
    folded = ((cos @ overlaps @ cos.T - sin @ overlaps @ sin.T) * weights).reshape(-1, factor, side, factor, side)
    return np.maximum(matrix @ folded.sum(axis=(1, 3)) @ matrix[side // 4 :].T, 1e-8).reshape(len(kernels), -1)


def responses(
    kernel_of: Callable[[Array], Array], coordinates: Float[Array, "regions size"], side: int
) -> tuple[Float[Array, "regions cells"], Float[Array, "regions size cells"]]:
    """Give the `response` of each region to ``kernel_of(its coordinates)``, and the derivatives in them."""
    return jax.vmap(partial(with_jacobian, lambda place: response(kernel_of(place), side)))(coordinates)


def edge_costs(view: View, kernel: Float[Array, "s s"], tolerance: ArrayLike) -> Float[Array, "h w"]:
    """Give what each pixel takes from the `edge_bound` under this kernel, in nats."""
    belief = bound.learned_slopes(view, kernel, tolerance)
    sigma2, (rows, columns) = tolerance**2 + 2 * view.noise**2, view.seen.shape
    occam = jnp.log1p(jnp.sum(kernel**2) / sigma2 / belief.precision)
    costs = belief.residual**2 / sigma2 + belief.precision * belief.mean**2 + occam
    return jnp.sum(costs[:, :rows, :columns] * seen_slopes(view.seen), axis=0) / 2
