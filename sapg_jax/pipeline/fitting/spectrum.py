"""The Whittle likelihood of a periodogram under a blur that is given, in NumPy.

It has the search's model, a scene under the adaptive prior plus coloured noise, but nothing is compiled for it, so
that many variants of one kernel can be weighed in a few milliseconds each.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sapg_jax.inference import whittle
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


class Spectra(NamedTuple):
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


def fit_spectra(power: np.ndarray, response: np.ndarray, start: Spectra | None = None) -> Spectra:
    """Fit ``response * scene + noise`` to a periodogram, by Fisher scoring that shortens a step until it pays."""
    design, squared = _design(len(power)), laplacian(len(power)).ravel()
    # A patch that is smaller than the grid of cells leaves some of them empty.
    observed, response = np.maximum(power.ravel(), 1e-30), response.ravel() / squared + 1e-30

    def evaluate(coefficients: np.ndarray) -> tuple[float, whittle.Residuals]:
        signal = response * np.exp(coefficients[:SCENE_TERMS] @ design[:SCENE_TERMS])
        now = whittle.residuals(observed, signal, np.exp(coefficients[SCENE_TERMS:] @ design[SCENE_TERMS:]))
        return -float(now.cost / len(observed) + PRECISION @ (coefficients - CENTRE) ** 2) / 2, now

    coefficients = CENTRE.copy() if start is None else start.coefficients
    if start is None:
        low = response * squared * np.exp(-16 * squared)
        coefficients[0] = low @ (np.log(observed / response) - CENTRE @ design) / low.sum()
        coefficients[SCENE_TERMS] = np.median(np.log(observed))
    (score, now), precision = evaluate(coefficients), 2 * len(observed) * PRECISION
    for _ in range(ITERATIONS):
        gradient, information = whittle.log_linear(now, design[:SCENE_TERMS], design[SCENE_TERMS:])
        gradient -= precision * (coefficients - CENTRE)
        step, before = whittle.scoring_step(gradient, information + np.diag(precision), 1.0), score
        for length in (1.0, 0.3, 0.1):
            if (trial := evaluate(coefficients + length * step))[0] > score:
                coefficients, (score, now) = coefficients + length * step, trial
                break
        if score - before < SETTLED:
            break
    return Spectra(coefficients, score)
