"""Noise whose spectrum is given by a table. A restoration uses it to allow for errors that have fine structure."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.fourier import Frequencies, matmul, midpoints
from sapg_jax.model.noise.noise import Noise

CELLS = 128
GRID = midpoints(CELLS)
"""The table holds log(N / σ²) at these frequencies, row by row. It follows the lobes of a kernel 45 pixels wide."""


def _interpolation(frequencies: np.ndarray) -> np.ndarray:
    distance = np.abs((frequencies[:, None] - GRID.rows + np.pi) % (2 * np.pi) - np.pi)
    return np.maximum(1 - distance * CELLS / (2 * np.pi), 0)


def _spectrum(sigma2: Array, table: Float[Array, " cells"], grid: Frequencies) -> Float[Array, "rows columns"]:
    half = table.reshape(CELLS, -1)
    rows, columns = (_interpolation(axis).astype(table.dtype) for axis in grid)
    return sigma2 * jnp.exp(matmul(rows, matmul(jnp.hstack([half[::-1, ::-1], half]), columns.T)))


TABULATED = Noise("tabulated", _spectrum, (0.0,) * (CELLS**2 // 2))
