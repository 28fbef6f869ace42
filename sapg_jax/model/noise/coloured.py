"""Noise with a smooth spectrum, as demosaicing, resampling, denoising and compression leave it.

log N is a short cosine series in the two frequencies, whose prior charges more for each faster term.

References
----------
Bloomfield (1973), An exponential model for the spectrum of a scalar time series, Biometrika 60(2).
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Frequencies, matmul, midpoints
from sapg_jax.model.noise.noise import Noise

AXIAL_ORDER, MIXED_ORDER = 6, 5
"""Six terms along an axis follow the cliff that enlarging leaves. With three, the blur is blamed for it."""
ORDERS = np.array(
    [
        (down, across)
        for down, across in np.ndindex(AXIAL_ORDER + 1, AXIAL_ORDER + 1)
        if 0 < down + across <= (MIXED_ORDER if down and across else AXIAL_ORDER)
    ]
)
ROUGHNESS = 1e-4 * ORDERS.sum(axis=1) ** 3.0
"""The precision, per pixel, of each term of the series."""
FLAT_BAND, FLATNESS = 1.2, 0.2
"""Processing mixes the noise of near neighbours only, so below this frequency log N is nearly constant, with this
precision per pixel. Without it the noise would imitate a textured scene there, where nothing else shows it."""
NOISE_BAND = 2.0
"""The first guess takes all the power for noise where |D|² is above this, which is four fifths of the plane."""
NORMALISING_GRID = midpoints(32)


def _waves(frequencies: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(np.arange(AXIAL_ORDER + 1), frequencies))


def _series(grid: Frequencies) -> np.ndarray:
    rows, columns = _waves(grid.rows)[ORDERS[:, 0]], _waves(grid.columns)[ORDERS[:, 1]]
    return (rows[:, :, None] * columns[:, None, :]).reshape(len(ORDERS), -1)


def _independent() -> tuple[np.ndarray, np.ndarray]:
    """Give the matrix from coefficients that are independent under the prior to the series', and their precisions."""
    low = np.hypot(NORMALISING_GRID.rows[:, None], NORMALISING_GRID.columns).ravel() < FLAT_BAND
    falls = _series(NORMALISING_GRID)[:, low] - 1
    factor = np.linalg.cholesky(np.diag(ROUGHNESS) + FLATNESS * falls @ falls.T / low.sum())
    return np.linalg.inv(factor / np.diag(factor)).T, np.diag(factor) ** 2


TO_SERIES, SHRINKAGE = _independent()


def basis(grid: Frequencies) -> np.ndarray:
    """Give what each coefficient adds to log N on the grid, with shape (terms, cells)."""
    return TO_SERIES.T @ _series(grid)


def _shape(colour: Float[Array, " terms"], grid: Frequencies) -> Float[Array, "rows columns"]:
    series = matmul(TO_SERIES.astype(colour.dtype), colour)
    table = jnp.zeros((AXIAL_ORDER + 1,) * 2, colour.dtype).at[ORDERS[:, 0], ORDERS[:, 1]].set(series)
    rows, columns = (_waves(axis).astype(colour.dtype) for axis in grid)
    return jnp.exp(matmul(rows.T, matmul(table, columns)))


def _spectrum(sigma2: Array, colour: Float[Array, " terms"], grid: Frequencies) -> Float[Array, "rows columns"]:
    if len(grid) != 2:
        raise InputError(f"coloured noise is described on a plane, and the image has {len(grid)} axes")
    return sigma2 / jnp.mean(_shape(colour, NORMALISING_GRID)) * _shape(colour, grid)


def _guess(power: Float[Array, "rows columns"], grid: Frequencies) -> Float[Array, " terms"]:
    """Fit the series to the high frequencies alone, by ridge regression."""
    band = np.flatnonzero(np.add.outer(*(4 * np.sin(axis / 2) ** 2 for axis in grid)) > NOISE_BAND)
    design = basis(grid)[:, band]
    design -= design.mean(axis=1, keepdims=True)
    solution = np.linalg.solve(
        design @ design.T + len(band) * (np.diag(10 * SHRINKAGE) + 1e-3 * TO_SERIES.T @ TO_SERIES), design
    )
    return matmul(solution.astype(power.dtype), jnp.log(power.ravel()[band]))


COLOURED = Noise("coloured", _spectrum, tuple(SHRINKAGE.tolist()), _guess)
