"""SK-ROCK: a stabilised Runge-Kutta step whose length grows with the square of its number of stages."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.same import same_for_equal
from sapg_jax.samplers.myula import MyulaState, drift, envelope, init
from sapg_jax.samplers.noise import normal
from sapg_jax.samplers.sampler import Sampler

DAMPING = 0.05
"""η, which keeps the stability polynomial strictly inside ±1 at little cost in step length."""
STEP_FRACTION = 0.9
"""The share of the longest stable step that is taken by default."""


def coefficients(stages: int) -> np.ndarray:
    """Give the weights (μ, ν, κ) of each stage, from the Chebyshev polynomials' three-term recurrence."""
    omega_0 = 1 + DAMPING / stages**2
    polynomials = [np.polynomial.Chebyshev.basis(degree) for degree in range(stages + 1)]
    value = [polynomial(omega_0) for polynomial in polynomials]
    omega_1 = value[stages] / polynomials[stages].deriv()(omega_0)
    rows = [(omega_1 / omega_0, stages * omega_1 / 2, stages * omega_1 / omega_0)]
    for j in range(2, stages + 1):
        ratio = 2 * value[j - 1] / value[j]
        rows.append((omega_1 * ratio, omega_0 * ratio, 1 - omega_0 * ratio))
    return np.array(rows)


@same_for_equal
def skrock(stages: int = 10, step_size: ArrayLike | None = None, smoothing: ArrayLike | None = None) -> Sampler:
    """Make the stochastic orthogonal Runge-Kutta-Chebyshev sampler (SK-ROCK) of [1]_.

    It follows the same diffusion as `myula`. Each step evaluates the gradient s times, and can be about s² times as
    long as a step of MYULA.

    Parameters
    ----------
    stages
        The number s of gradient evaluations in a step, at least 2.
    step_size
        The default is 0.9 times the longest stable step, ((s − ½)² (2 − 4η/3) − 3/2) / (L + 1/λ), with η = 0.05. So
        long a step explores the weakly constrained directions quickly, but underestimates the variance of the
        strongly constrained ones.
    smoothing
        The smoothing parameter λ, as in `myula`.

    Returns
    -------
    Sampler
        Its chain starts at the observed image, and has the same state as that of `myula`.

    References
    ----------
    .. [1] M. Pereyra, L. Vargas Mieles and K. C. Zygalakis, "Accelerating proximal Markov chain Monte Carlo by
       using an explicit stabilized method", SIAM Journal on Imaging Sciences 13(2), 905-935, 2020.
    """
    if stages < 2:
        raise InputError(f"SK-ROCK needs at least 2 stages, not {stages}")
    reach = (stages - 0.5) ** 2 * (2 - 4 * DAMPING / 3) - 1.5
    weights = coefficients(stages)

    def step(key: PRNGKeyArray, state: MyulaState, posterior: Posterior) -> MyulaState:
        width, stiffness = envelope(posterior, smoothing, None)
        delta = STEP_FRACTION * reach / stiffness if step_size is None else step_size
        noise = jnp.sqrt(2 * delta) * normal(key, posterior.shape)

        def stage(carry: tuple, row: Array) -> tuple[tuple, None]:
            (before, image, dual), (mu, nu, kappa) = carry, row
            slope, dual = drift(image, to_spectrum(image), dual, posterior, width)
            return (image, nu * image + kappa * before - mu * delta * slope, dual), None

        mu, nu, kappa = weights[0].tolist()
        probe = state.image + nu * noise
        slope, dual = drift(probe, to_spectrum(probe), state.dual, posterior, width)
        first = (state.image, state.image - mu * delta * slope + kappa * noise, dual)
        (_, image, dual), _ = jax.lax.scan(stage, first, jnp.asarray(weights[1:], dtype=float))
        return MyulaState(image, to_spectrum(image), dual, state.count + 1)

    return Sampler(init, step)
