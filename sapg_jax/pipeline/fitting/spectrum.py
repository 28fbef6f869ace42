"""The marginal likelihood of a periodogram under a blur that is given, in NumPy.

It has the search's model, a scene under the adaptive prior plus coloured noise, but nothing is compiled for it, so
that many variants of one kernel can be weighed in a few milliseconds each.

References
----------
Whittle (1954), On stationary processes in the plane, Biometrika 41(3/4).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sapg_jax.model.fourier import midpoints
from sapg_jax.model.noise import coloured
from sapg_jax.model.priors import filter
from sapg_jax.pipeline import compiled

ITERATIONS = 25
SETTLED = 1e-5
"""In nats a pixel."""
SCENE_TERMS = 1 + filter.TERMS
PRECISION = np.r_[1e-6, filter.SHRINKAGE + 1e-4, 1e-6, coloured.SHRINKAGE]
CENTRE = np.r_[0, filter.CENTRE, np.zeros(1 + len(coloured.SHRINKAGE))]


@cache
def laplacian(cells: int) -> np.ndarray:
    """Give |D|² on the cells of a periodogram."""
    return np.add.outer(*(4 * np.sin(axis / 2) ** 2 for axis in midpoints(cells)))


@cache
def _design(cells: int) -> np.ndarray:
    """Give the terms of the logarithm of the scene's spectrum, then those of the noise's, as rows."""
    ones, scene = np.ones(cells**2 // 2), np.asarray(compiled.filter_basis(cells)).reshape(filter.TERMS, -1)
    return np.vstack([ones, -2 * scene, ones, coloured.basis(midpoints(cells))])


class Parts(NamedTuple):
    """The coefficients of the scene's spectrum and of the noise's, and their log likelihood in nats a pixel."""

    coefficients: np.ndarray
    score: float

    def scene(self, cells: int) -> np.ndarray:
        """Give the spectrum of the scene before it was blurred."""
        logarithm = self.coefficients[:SCENE_TERMS] @ _design(cells)[:SCENE_TERMS]
        return np.exp(logarithm).reshape(cells, -1) / laplacian(cells)


def transfer(kernel: np.ndarray, cells: int, size: float = 1.0) -> np.ndarray:
    """Give the transfer function, on the cells, of a kernel that is magnified by `size`."""
    offsets = size * (np.arange(len(kernel)) - len(kernel) // 2)
    rows, columns = (np.exp(-1j * np.outer(axis, offsets)) for axis in midpoints(cells))
    return rows @ kernel @ columns.T


def fit_parts(power: np.ndarray, response: np.ndarray, start: Parts | None = None) -> Parts:
    """Fit ``response * scene + noise`` to a periodogram, by Fisher scoring that shortens a step until it pays."""
    design, squared = _design(len(power)), laplacian(len(power)).ravel()
    observed, response = power.ravel(), response.ravel() / squared + 1e-30

    def evaluate(coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        signal = response * np.exp(coefficients[:SCENE_TERMS] @ design[:SCENE_TERMS])
        variance = signal + np.exp(coefficients[SCENE_TERMS:] @ design[SCENE_TERMS:])
        cost = np.mean(np.log(variance) + observed / variance) + PRECISION @ (coefficients - CENTRE) ** 2
        return -float(cost) / 2, signal / variance, observed / variance - 1

    coefficients = CENTRE.copy() if start is None else start.coefficients
    if start is None:
        low = response * squared * np.exp(-16 * squared)
        coefficients[0] = low @ (np.log(observed / response) - CENTRE @ design) / low.sum()
        coefficients[SCENE_TERMS] = np.median(np.log(observed))
    score, share, excess = evaluate(coefficients)
    for _ in range(ITERATIONS):
        jacobian = np.vstack([design[:SCENE_TERMS] * share, design[SCENE_TERMS:] * (1 - share)])
        gradient = jacobian @ excess / (2 * len(share)) - PRECISION * (coefficients - CENTRE)
        step = np.linalg.solve(jacobian @ jacobian.T / (2 * len(share)) + np.diag(PRECISION), gradient)
        step, before = step / max(np.abs(step).max(), 1.0), score
        for length in (1.0, 0.3, 0.1):
            if (trial := evaluate(coefficients + length * step))[0] > score:
                coefficients, (score, share, excess) = coefficients + length * step, trial
                break
        if score - before < SETTLED:
            break
    return Parts(coefficients, score)
