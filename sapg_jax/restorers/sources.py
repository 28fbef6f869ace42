"""Restoration of point sources: a sparse, non-negative fit, with what it leaves over added back.

Adding the residual back keeps the flux, and leaves a source that is too faint to fit as it was.

References
----------
Beck and Teboulle (2009), A fast iterative shrinkage-thresholding algorithm for linear inverse problems, SIAM
Journal on Imaging Sciences 2(1). Högbom (1974), Astronomy and Astrophysics Supplement 15, for the residual.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sapg_jax.model.fourier import power, total
from sapg_jax.model.operator import Convolution
from sapg_jax.model.posterior import Posterior
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.restorers.sky import sky
from sapg_jax.samplers.noise import normal

DETECTION = 3.0
"""A source enters the fit when the matched filter sees it at this many standard deviations."""
SOURCE_VARIANCE = 0.25
"""In px². Non-negative pixels need this spread to place a source midway between two of them."""
ITERATIONS = 200
REPLICAS = 24
"""Noisy copies of the data behind the standard deviation of a restored star field."""


def _solve(posterior: Posterior, iterations: int | None) -> tuple[Float[Array, "h w"], Float[Array, "h w"]]:
    """Give the restoration of a field with no sky, and the part of the data that the sources explain.

    The fit is accelerated projected gradient with an ℓ1 penalty that fades where a source has been found, so
    that its flux is not shrunk.
    """
    shape, (observed, _, weight) = posterior.shape, posterior.observation
    vertical, horizontal = posterior.grid.laplacians
    transfer = posterior.transfer() / ((1 - SOURCE_VARIANCE / 2 * vertical) * (1 - SOURCE_VARIANCE / 2 * horizontal))
    transfer = transfer / jnp.sqrt(jnp.maximum(power(transfer), 1.0))
    weight = jnp.ones_like(observed) if weight is None else weight
    threshold = DETECTION * jnp.sqrt(total(posterior.noise_spectrum() * power(transfer), shape) / observed.size)

    blur, matched = (operator := Convolution(transfer)).apply, operator.adjoint
    seen = matched(weight * observed)

    def iterate(count: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sources, previous = carry
        ahead = sources + count / (count + 3) * (sources - previous)
        found = matched(weight * blur(ahead))
        penalty = jnp.clip(threshold - found, 0.0, threshold)
        return jnp.maximum(ahead + seen - found - penalty, 0.0), sources

    steps = ITERATIONS if iterations is None else iterations
    sources, _ = jax.lax.fori_loop(0, steps, iterate, (jnp.zeros_like(observed),) * 2)
    explained = blur(sources)
    # Under a bright source the residual is the kernel's error, and would dig a dark ring. That share of it is
    # handed to the sources that shine there, in proportion to their light, which conserves the flux too.
    floor = DETECTION * jnp.sqrt(posterior.parameters.sigma2)
    share = (weight > 0) * (observed - explained) / (jnp.maximum(explained, 0.0) + floor)
    return sources * (1 + matched(share)) + floor * share, explained


def _spread(key: PRNGKeyArray, posterior: Posterior) -> Array:
    """Give the spread of the restoration over copies of the data with fresh noise."""
    observed, _, weight = posterior.observation
    variance = posterior.parameters.sigma2 / (1.0 if weight is None else jnp.where(weight > 0, weight, 1.0))

    def replica(key: PRNGKeyArray) -> Array:
        noisy = posterior.observation._replace(image=observed + jnp.sqrt(variance) * normal(key, observed.shape))
        return _solve(replace(posterior, observation=noisy), None)[0]

    return jnp.std(jax.lax.map(replica, jax.random.split(key, REPLICAS)), axis=0, ddof=1)


SOURCES = Restorer("sources", _solve, _spread, sky)
