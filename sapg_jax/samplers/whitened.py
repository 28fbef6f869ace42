"""Kinetic Langevin dynamics in coordinates where the posterior is close to a standard normal.

With S the spectrum of a Gaussian that resembles the prior, A = |H|²/σ² + S and m = conj(H) ŷ / (σ² A), the
image is x̂ = m + z / √A. The Gaussian only picks the coordinates: the target is the true posterior. As z is
near N(0, I) for all parameters, the chain mixes in a few steps and stays in equilibrium when they move.

References
----------
Leimkuhler and Matthews (2013), Rational construction of stochastic numerical methods for molecular sampling,
Applied Mathematics Research eXpress 2013(1), for the BAOAB splitting. Papaspiliopoulos, Roberts and Sköld (2007),
A general framework for the parametrization of hierarchical models, Statistical Science 22(1), for sampling z.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, PRNGKeyArray

from sapg_jax.model.fourier import inverse_root, power, to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.same import same_for_equal
from sapg_jax.samplers import preconditioned
from sapg_jax.samplers.completion import completion, first_completion
from sapg_jax.samplers.noise import white_spectrum
from sapg_jax.samplers.sampler import Sampler


class WhitenedState(NamedTuple):
    """z and its momentum; the spectra of the sample, of ∇(θ·g) there, and of the completed data."""

    position: Complex[Array, "h half"]
    momentum: Complex[Array, "h half"]
    spectrum: Complex[Array, "h half"]
    prior_gradient: Complex[Array, "h half"]
    data: Complex[Array, "h half"]

    def at(self, spectrum: Array, posterior: Posterior) -> "WhitenedState":
        """Move the chain to another sample."""
        change = whitening(posterior)
        return self._replace(position=(spectrum - change.gain * self.data) / change.spread, spectrum=spectrum)


class Whitening(NamedTuple):
    """The change of variable x̂ = gain·ŷ + spread·z, with the H and S that it comes from."""

    transfer: Inexact[Array, "h half"]
    prior_precision: Float[Array, "h half"]
    gain: Inexact[Array, "h half"]
    spread: Float[Array, "h half"]

    def spectrum(self, position: Array, data: Array) -> Array:
        return self.gain * data + self.spread * position


def whitening(posterior: Posterior) -> Whitening:
    """Give the change of variable at the posterior's parameters."""
    transfer, prior_precision = posterior.transfer(), posterior.prior_precision()
    inverse_noise = 1 / posterior.noise_spectrum()
    precision = power(transfer) * inverse_noise + prior_precision
    # A vanishes only for the mean of a chain on a prior that ignores the mean.
    spread = inverse_root(jnp.where(precision > 0, precision, 1.0))
    return Whitening(transfer, prior_precision, jnp.conj(transfer) * (inverse_noise * spread**2), spread)


@same_for_equal
def whitened(step_size: float = 0.7, friction: float = 1.0) -> Sampler:
    """Make the sampler of the fast method: BAOAB on z, at one FFT round trip a step (two with missing data).

    It is exact for a Gaussian posterior at any stable `step_size`, which must stay well below 2. Under an operator that
    is no convolution, or under Poisson noise, conjugate gradients take the place of the exact Fourier step.

    Returns
    -------
    Sampler
        Its state is the one that `whitened_gradient` reads.
    """
    memory = math.exp(-friction * step_size)

    def init(key: PRNGKeyArray, posterior: Posterior) -> Any:
        if not posterior.is_circulant:
            return preconditioned.init(posterior)
        data_key, *keys = jax.random.split(key, 3)
        position, momentum = (white_spectrum(part, posterior.shape) for part in keys)
        _, data, weight = posterior.observation
        data = data if weight is None else first_completion(data_key, posterior)
        return WhitenedState(position, momentum, data, jnp.zeros_like(data), data)

    def step(key: PRNGKeyArray, state: Any, posterior: Posterior) -> Any:
        if not posterior.is_circulant:
            return preconditioned.step(key, state, posterior, step_size, memory)
        momentum_key, data_key = jax.random.split(key)
        change = whitening(posterior)
        position, data = state.position, state.data
        if posterior.observation.weight is not None:
            data = completion(data_key, change.transfer * change.spectrum(position, data), data, posterior)
            position = position + change.gain * (1 / change.spread) * (state.data - data)  # x stays as it is

        refreshed = memory * state.momentum + (1 - memory**2) ** 0.5 * white_spectrum(momentum_key, posterior.shape)
        position = position + step_size / 2 * (state.momentum + refreshed)
        spectrum = change.spectrum(position, data)
        image = to_image(spectrum, posterior.shape)
        prior_gradient = to_spectrum(posterior.model.prior.gradient(image, posterior.parameters.theta))
        # The half kicks that end one BAOAB step and begin the next are taken as one.
        force = position + change.spread * (prior_gradient - change.prior_precision * spectrum)
        return WhitenedState(position, refreshed - step_size * force, spectrum, prior_gradient, data)

    return Sampler(init, step)
