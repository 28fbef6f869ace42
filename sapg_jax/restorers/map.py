"""The maximum a posteriori image, by ADMM with an exact Fourier solve.

References
----------
Afonso, Bioucas-Dias and Figueiredo (2010), Fast image recovery using variable splitting and constrained
optimization, IEEE Transactions on Image Processing 19(9), for SALSA. Almeida and Figueiredo (2013), Deconvolving
images with unknown boundaries using the alternating direction method of multipliers, the same journal, 22(8).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from sapg_jax.model.fourier import power, to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.model.priors.prior import Split
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.samplers.summaries import summarise
from sapg_jax.samplers.whitened import whitened

PENALTY = 2.5
"""The penalty on Kx, in units of θ^(2/q): the inverse square of the prior's own scale."""
DATA_PENALTY = 0.07
"""The penalty on Hx, in units of 1/σ². It is small so that missing pixels are free to move."""
RELAXATION = 1.7
"""Over-relaxation, which nearly halves the number of iterations. ADMM converges for values below 2."""
ITERATIONS, MASKED_ITERATIONS = 20, 36
"""Enough to come within about 0.1 dB of the limit. Missing pixels, the margin among them, settle more slowly."""
SALSA_ITERATIONS = 200


def _admm(posterior: Posterior, split: Split | None, iterations: int, penalty: ArrayLike | None) -> Array:
    """Minimise the negative log posterior. Without a `split`, K is the identity and the prior's prox is used.

    Each split keeps one variable, the sum of the constraint's value and its scaled multiplier.
    """
    prior, shape = posterior.model.prior, posterior.shape
    observed, observed_spectrum, weight = posterior.observation
    theta, noise = posterior.parameters.theta, posterior.noise_spectrum()
    if penalty is None:
        penalty = (PENALTY if prior.degree != 2 else 1.0) * jnp.mean(theta ** (2 / prior.exponent))
    apply, adjoint = (split.apply, split.adjoint) if split else (lambda x: x, lambda x: x)
    transfer = posterior.transfer()
    # With weights, the split is on Hx plus the coloured part of the noise, which the Fourier solve eliminates.
    white, coloured = posterior.white_and_coloured()
    slack = jnp.exp(jnp.mean(jnp.log(noise))) / DATA_PENALTY
    pull = 1 / (noise if weight is None else slack + coloured)
    inverse = 1 / (pull * power(transfer) + penalty * (split.symbol(posterior.grid) if split else 1.0))
    from_data, from_prior = pull * jnp.conj(transfer) * inverse, penalty * inverse

    def iterate(_: int, carry: tuple) -> tuple:
        _, regular, blurred, dual = carry
        if split:
            shrunk = split.shrink(regular, theta / penalty)
        else:
            shrunk, dual = posterior.prox(regular, 1 / penalty, dual)
        reflected = jax.tree.map(lambda a, b: 2 * a - b, shrunk, regular)
        spectrum: Any = from_prior * to_spectrum(adjoint(reflected))
        if weight is None:
            spectrum += from_data * observed_spectrum
        else:
            fitted = (weight * observed + white / slack * blurred) / (weight + white / slack)
            target = to_spectrum(2 * fitted - blurred)
            spectrum += from_data * target
            predicted = transfer * spectrum
            if posterior.model.noise.terms:
                predicted += coloured * pull * (target - predicted)
            blurred += RELAXATION * (to_image(predicted, shape) - fitted)
        moved = apply(to_image(spectrum, shape))
        regular = jax.tree.map(lambda a, b, c: a + RELAXATION * (b - c), regular, moved, shrunk)
        return spectrum, regular, blurred, dual

    dual: Any = () if split else prior.init_dual(observed)
    # Start from the Wiener estimate. Plain data would start a filtered prior with its noise amplified.
    if weight is not None:
        noise = coloured + white * jnp.sum(weight > 0) / jnp.maximum(jnp.sum(weight), 1e-6)
    wiener = jnp.conj(transfer) / (power(transfer) + noise * posterior.prior_precision()) * observed_spectrum
    filtered = to_image(wiener, shape)
    first = wiener, apply(filtered), () if weight is None else observed, dual
    return posterior.to_image(jax.lax.fori_loop(0, iterations, iterate, first)[0])


def admm(posterior: Posterior, iterations: int | None = None, penalty: ArrayLike | None = None) -> Array:
    """Return the MAP image, by splitting on Dx, and on Hx when pixels are missing. Other priors go to `salsa`."""
    split = posterior.model.prior.split
    if split is None:
        return salsa(posterior, iterations, penalty)
    usual = ITERATIONS if posterior.observation.weight is None else MASKED_ITERATIONS
    return _admm(posterior, split, usual if iterations is None else iterations, penalty)


def salsa(posterior: Posterior, iterations: int | None = None, penalty: ArrayLike | None = None) -> Array:
    """Return the MAP image by SALSA, the paper's solver: ADMM that splits on x and calls the prior's prox."""
    return _admm(posterior, None, SALSA_ITERATIONS if iterations is None else iterations, penalty)


def residual_norm(posterior: Posterior, image: Float[Array, "h w"]) -> Float[Array, ""]:
    """Give ‖y − Hx‖² over the observed pixels. The paper selects the model whose MAP makes it smallest."""
    observed, _, weight = posterior.observation
    squares = (observed - posterior.operator().apply(image)) ** 2
    return jnp.sum(squares if weight is None else weight * squares)


def _solve(posterior: Posterior, iterations: int | None) -> tuple[Array, Array]:
    image = admm(posterior, iterations)
    return image, posterior.operator().apply(image)


def _posterior_std(key: PRNGKeyArray, posterior: Posterior) -> Array:
    return summarise(key, whitened(), posterior).std


MAP = Restorer("map", _solve, _posterior_std)
