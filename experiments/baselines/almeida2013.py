"""Almeida-style joint MAP, stopped at the weight that leaves the whitest residual.

It follows only the outline of Almeida and Figueiredo (2013).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from experiments.baselines.continuation import stages
from experiments.baselines.interface import Outcome, Task
from experiments.baselines.lags import at_lags
from sapg_jax.model.fourier import convolve, power, to_spectrum

REACH = 4
"""The longest lag that counts, in pixels: what a small kernel leaves behind is correlated only nearby."""


def whiteness(residual: Array) -> Array:
    """Give minus the energy of the normalised autocovariance away from lag zero. White noise is near 0."""
    covariance = at_lags(power(to_spectrum(residual - residual.mean())), residual.shape, REACH)
    correlation = covariance / covariance[REACH, REACH]
    return -jnp.sum(correlation.at[REACH, REACH].set(0) ** 2)


@jax.jit
def _residual_whiteness(observed: Array, image: Array, kernel: Array) -> Array:
    return whiteness(observed - convolve(image, kernel))


def restore(task: Task) -> Outcome:
    """Return the stage with the whitest residual."""
    return max(stages(task), key=lambda stage: float(_residual_whiteness(task.observed, stage.image, stage.kernel)))
