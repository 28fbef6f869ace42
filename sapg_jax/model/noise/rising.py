"""White noise whose variance rises with the light that the model predicts, as that of photons does.

Weights that are made from the data beforehand fail at a few photons a voxel. Here the variance follows the
prediction, so the gradient is that of the Poisson likelihood, or of the Gaussian one if the slope is zero.

References
----------
Wedderburn (1974), Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method, Biometrika 61(3).
"""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array

from sapg_jax.model.noise.noise import Noise

if TYPE_CHECKING:
    from sapg_jax.model.posterior import Posterior

RISING = Noise("rising", lambda sigma2, colour, grid: sigma2, (0.0, 0.0))
"""σ² is the variance in the dark. The two coefficients are its slope, and the level from which it rises."""


def noise_precision(posterior: "Posterior", level: Array) -> Array:
    """Give one over the variance of each voxel at a predicted level, and zero where it is missing."""
    slope, knee = posterior.model.split_beta(posterior.parameters)[1]
    weight = posterior.observation.weight
    return (1.0 if weight is None else weight) / (posterior.parameters.sigma2 + slope * jnp.maximum(level - knee, 0.0))
