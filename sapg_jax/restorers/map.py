"""The maximum a posteriori image, by ADMM. Its linear step is exact for a convolution, and iterative otherwise.

References
----------
Afonso, Bioucas-Dias and Figueiredo (2010), Fast image recovery using variable splitting and constrained
optimization, IEEE Transactions on Image Processing 19(9), for SALSA. Almeida and Figueiredo (2013), Deconvolving
images with unknown boundaries using the alternating direction method of multipliers, the same journal, 22(8).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from sapg_jax.model.fourier import power, to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.model.priors.prior import Split
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.samplers.stand_in import prior_spread, stand_in, stand_in_mean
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


Step = tuple[Array, Any, Callable[[Array, Any], tuple[Array, Any]]]
"""The spectrum to start from, a first memory, and ``solve(Kᵀ target, memory)``, which weighs a target with the data."""


def _fourier_step(posterior: Posterior, penalty: ArrayLike, symbol: Array) -> Step:
    """Solve exactly. With weights, a second split is on Hx plus the coloured part of the noise, which is eliminated."""
    observed, observed_spectrum, weight = posterior.observation
    transfer, noise = posterior.transfer(), posterior.noise_spectrum()
    white, coloured = posterior.white_and_coloured()
    slack = jnp.exp(jnp.mean(jnp.log(noise))) / DATA_PENALTY
    pull = 1 / (noise if weight is None else slack + coloured)
    inverse = 1 / (pull * power(transfer) + penalty * symbol)
    from_data, from_prior = pull * jnp.conj(transfer) * inverse, jnp.asarray(penalty) * inverse

    def solve(target: Array, blurred: Any) -> tuple[Array, Any]:
        if weight is None:
            return from_prior * target + from_data * observed_spectrum, blurred
        fitted = (weight * observed + white / slack * blurred) / (weight + white / slack)
        data = to_spectrum(2 * fitted - blurred)
        predicted = transfer * (spectrum := from_prior * target + from_data * data)
        if posterior.model.noise.terms:
            predicted += coloured * pull * (data - predicted)
        return spectrum, blurred + RELAXATION * (to_image(predicted, posterior.shape) - fitted)

    # Start from the Wiener estimate. Plain data would start a filtered prior with its noise amplified.
    typical = noise if weight is None else coloured + white * jnp.sum(weight > 0) / jnp.maximum(jnp.sum(weight), 1e-6)
    wiener = jnp.conj(transfer) / (power(transfer) + typical * posterior.prior_precision()) * observed_spectrum
    return wiener, () if weight is None else observed, solve


def _iterative_step(posterior: Posterior, penalty: ArrayLike, symbol: Array) -> Step:
    """Solve by conjugate gradients from the last image, whose prediction gives the noise's variance."""
    precision = jnp.broadcast_to(penalty * symbol, posterior.grid.laplacian.shape)
    spread = prior_spread(precision)

    def solve(target: Array, last: Array) -> tuple[Array, Array]:
        gaussian, start = stand_in(posterior, posterior.predict(last), precision), last / spread
        prior = jnp.where(precision > 0, penalty * spread * target, start)
        spectrum = spread * gaussian.solve(gaussian.preconditioner(), gaussian.data, prior, start)
        return spectrum, spectrum

    first = prior_spread(posterior.prior_precision()) * stand_in_mean(posterior)[1]
    return first, first, solve


def _admm(posterior: Posterior, split: Split | None, iterations: int, penalty: ArrayLike | None) -> Array:
    """Minimise the negative log posterior. Without a `split`, K is the identity and the prior's prox is used.

    Each split keeps one variable, the sum of the constraint's value and its scaled multiplier.
    """
    prior, shape = posterior.model.prior, posterior.shape
    theta = posterior.parameters.theta
    if penalty is None:
        penalty = (PENALTY if prior.degree != 2 else 1.0) * jnp.mean(theta ** (2 / prior.exponent))
    apply, adjoint = (split.apply, split.adjoint) if split else (lambda x: x, lambda x: x)
    solver = _fourier_step if posterior.is_circulant else _iterative_step
    first, memory, solve = solver(posterior, penalty, split.symbol(posterior.grid) if split else jnp.ones(()))

    def iterate(_: int, carry: tuple) -> tuple:
        _, regular, memory, dual = carry
        if split:
            shrunk = split.shrink(regular, theta / penalty)
        else:
            shrunk, dual = posterior.prox(regular, 1 / penalty, dual)
        spectrum, memory = solve(to_spectrum(adjoint(jax.tree.map(lambda a, b: 2 * a - b, shrunk, regular))), memory)
        moved = apply(to_image(spectrum, shape))
        return spectrum, jax.tree.map(lambda a, b, c: a + RELAXATION * (b - c), regular, moved, shrunk), memory, dual

    image = to_image(first, shape)
    start = first, apply(image), memory, () if split else prior.init_dual(image)
    return posterior.to_image(jax.lax.fori_loop(0, iterations, iterate, start)[0])


def admm(posterior: Posterior, iterations: int | None = None, penalty: ArrayLike | None = None) -> Array:
    """Return the MAP image, by splitting on Dx, and on Hx when pixels are missing. Other priors go to `salsa`."""
    split = posterior.model.prior.split
    if split is None:
        return salsa(posterior, iterations, penalty)
    usual = ITERATIONS if posterior.observation.weight is None and posterior.is_circulant else MASKED_ITERATIONS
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
