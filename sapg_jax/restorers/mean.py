"""The posterior mean, from the whitened sampler.

Where the noise is loud, the MAP under a prior that was fitted by marginal likelihood flattens too much. The mean
has the least squared error under that prior, at some ten times the cost.

References
----------
Louchet and Moisan (2013), Posterior expectation of the total variation model: properties and experiments, SIAM
Journal on Imaging Sciences 6(4).
"""

import jax
from jaxtyping import Array

from sapg_jax.model.posterior import Posterior
from sapg_jax.restorers.map import MAP
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.samplers.summaries import summarise
from sapg_jax.samplers.whitened import whitened

SAMPLES = 300


def _solve(posterior: Posterior, iterations: int | None) -> tuple[Array, Array]:
    key = jax.random.key(0, impl="threefry2x32")
    image = summarise(key, whitened(), posterior, SAMPLES if iterations is None else iterations).mean
    return image, posterior.operator().apply(image)


MEAN = Restorer("mean", _solve, MAP.spread)
