"""Estimators of ∇ −log p(y | parameters) by Fisher's identity: differentiate the energy at a fixed sample.

References
----------
Kemajou Mbakam, Pereyra and Giovannelli (2024), arXiv:2403.04536. Vidal, De Bortoli, Pereyra and Durmus (2020),
Maximum likelihood estimation of regularization parameters in high-dimensional inverse problems: an empirical
Bayesian approach. Part I, SIAM Journal on Imaging Sciences 13(4).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.inference.loop import Algorithm
from sapg_jax.model.fourier import power, to_image, total
from sapg_jax.model.posterior import Observation, Parameters, Posterior, PriorOnly
from sapg_jax.same import same_for_equal
from sapg_jax.samplers.latent import LatentState
from sapg_jax.samplers.preconditioned import PreconditionedState
from sapg_jax.samplers.sampler import Sampler
from sapg_jax.samplers.stand_in import prior_spread, stand_in
from sapg_jax.samplers.whitened import WhitenedState, whitening


def _regulariser(state: Any, posterior: Posterior) -> Array:
    """Give g at the image that the prior acts on."""
    state = state.latent if isinstance(state, LatentState) else state
    image = state.image if hasattr(state, "image") else to_image(state.spectrum, posterior.shape)
    return posterior.model.prior.value(image)


def _sample_free_terms(parameters: Parameters, posterior: Posterior) -> Array:
    """Give log Z(θ) and the negative log prior of β."""
    normaliser = posterior.model.prior.log_normaliser(parameters.theta, posterior.shape)
    return normaliser + posterior.pixels * posterior.model.beta_cost(parameters)


def fisher_gradient(state: Any, posterior: Posterior) -> Parameters:
    """Return the gradient of −log p(x, y | parameters) at a fixed image: the paper's estimator, for any sampler."""
    regulariser = _regulariser(state, posterior)

    def energy(parameters: Parameters) -> Array:
        moved = replace(posterior, parameters=parameters)
        if moved.is_circulant:
            likelihood = moved.negative_log_likelihood(state.spectrum)
        else:
            likelihood = moved.working_misfit(moved.predict(state.spectrum))
        return likelihood + jnp.sum(parameters.theta * regulariser) + _sample_free_terms(parameters, posterior)

    return jax.grad(energy)(posterior.parameters)


def _fourier_terms(state: WhitenedState, posterior: Posterior, moved: Posterior) -> tuple[Array, Array]:
    """Give the sample at fixed z, and a term at each frequency with the derivatives that the energy has at `posterior`.

    The energy is |y − Hx|² / 2N + log(NA) / 2 + ⟨∇(θ·g), x⟩. Its slopes in H, N and S are written out, since automatic
    differentiation would store a dozen arrays for them.
    """
    change, inverse = whitening(posterior), 1 / posterior.noise_spectrum()
    transfer, variance, mean = change.transfer, change.spread**2, change.gain * state.data
    spectrum = change.spectrum(state.position, state.data)
    residual = state.data - transfer * spectrum
    pull = jnp.conj(state.prior_gradient) - transfer * inverse * jnp.conj(residual)
    by_precision = variance * (1 - (pull * (spectrum + mean)).real) / 2
    by_noise = inverse * (0.5 - (pull * mean).real - inverse * (power(residual) / 2 + by_precision * power(transfer)))
    by_transfer = jnp.conj(pull * state.data) * variance - jnp.conj(residual) * spectrum
    by_transfer += 2 * by_precision * jnp.conj(transfer)
    symbol = moved.transfer()
    terms = (by_transfer * symbol).real if jnp.iscomplexobj(symbol) else by_transfer.real * symbol
    return spectrum, inverse * terms + by_noise * moved.noise_spectrum() + by_precision * moved.prior_precision()


def _stand_in_terms(state: PreconditionedState, moved: Posterior) -> tuple[Array, Array]:
    """Give the sample, and a misfit with the derivatives of the Fourier one, where Q has no square root to hold z by.

    By Stein's identity, moving the sample by ∂m − ½Q⁻¹∂Q·u leaves the gradient's mean as it is. The Gaussian's share
    then needs only its own mean, and a probe for the trace of Q⁻¹∂Q. The rest is a product with the drift. The
    mean is held as an image and not as ξ, which leaves little for that product, and its error, to make up.
    """
    data = (gaussian := stand_in(moved, state.level)).data
    centre = state.mean / gaussian.scale
    parts = jnp.stack([centre, state.probe, state.position.prior, state.drift])
    mean, probe, offset, drift = jax.vmap(gaussian.predict)(parts)
    squares = ((data - mean) ** 2 + probe**2) / 2 + drift * (data - mean - offset / 2)
    misfit = jnp.sum(gaussian.precision * squares - jnp.log(gaussian.precision) / 2 + state.pull * (mean + offset))
    return centre + state.position.prior, misfit - gaussian.dot(state.drift + state.position.prior, centre)


def whitened_gradient(state: WhitenedState | PreconditionedState, posterior: Posterior) -> Parameters:
    """Return the gradient of the same energy at fixed z. It has the same mean, and far less noise."""
    if not isinstance(state, WhitenedState | PreconditionedState):
        raise InputError(
            f"whitened_gradient needs the sampler whitened(), not one whose state is a {type(state).__name__}: "
            "any other sampler goes with fisher_gradient"
        )
    prior, theta = posterior.model.prior, posterior.parameters.theta
    homogeneous = isinstance(prior.degree, float)
    regulariser = None if homogeneous else _regulariser(state, posterior)

    def energy(parameters: Parameters) -> Array:
        # The Gaussian follows only the largest of several weights. Through it, that one would be too stiff, and swing.
        held = parameters._replace(theta=theta) if prior.theta_shape else parameters
        moved, direct = replace(posterior, parameters=held), 0.0
        if isinstance(state, WhitenedState):
            spectrum, terms = _fourier_terms(state, posterior, moved)
        else:
            spread, (sample, direct) = prior_spread(moved.prior_precision()), _stand_in_terms(state, moved)
            spectrum, terms = spread * sample, -jnp.log(spread)
        # ⟨∇(θ·g), x⟩ with the gradient held has the derivative of θ·g(x) through x.
        linear = (jnp.conj(state.prior_gradient) * spectrum).real
        if regulariser is None:
            # θ·g(x) depends on θ^(1/q)·x alone, so the same term gives the derivative in θ.
            linear = linear * (parameters.theta / theta) ** (1 / prior.exponent)
        else:
            direct += jnp.sum(parameters.theta * regulariser)
        return total(terms + linear, posterior.shape) + direct + _sample_free_terms(parameters, posterior)

    return jax.grad(energy)(posterior.parameters)


class TwoChains(NamedTuple):
    """The states of a chain on the posterior and of one on the prior."""

    posterior: Any
    prior: Any

    @property
    def spectrum(self) -> Array:
        return self.posterior.spectrum

    @property
    def expected(self) -> Array:
        return getattr(self.posterior, "expected", self.spectrum)


@same_for_equal
def two_chains(algorithm: Algorithm, on_prior: Algorithm | None = None) -> Algorithm:
    """Return `algorithm` in the form of the paper's Algorithm 2, for a prior with no closed-form normaliser.

    A second chain samples the prior, and estimates ∇ log Z(θ) = −E[g(x)]. It takes the sampler and the
    gradient estimator of `on_prior`, by default the algorithm's own.
    """
    first, second = algorithm, on_prior or algorithm

    def prior_of(posterior: Posterior) -> PriorOnly:
        blank = Observation(jnp.zeros(posterior.shape), posterior.no_spectrum(), None)
        observation = posterior.observation._replace(weight=None) if posterior.is_circulant else blank
        return PriorOnly(posterior.model, observation, posterior.parameters)

    def init(key: PRNGKeyArray, posterior: Posterior) -> TwoChains:
        keys = jax.random.split(key)
        return TwoChains(first.sampler.init(keys[0], posterior), second.sampler.init(keys[1], prior_of(posterior)))

    def step(key: PRNGKeyArray, state: TwoChains, posterior: Posterior) -> TwoChains:
        keys = jax.random.split(key)
        return TwoChains(
            first.sampler.step(keys[0], state.posterior, posterior),
            second.sampler.step(keys[1], state.prior, prior_of(posterior)),
        )

    def gradient(state: TwoChains, posterior: Posterior) -> Parameters:
        # A prior on zero coordinates has a constant normaliser, which leaves that term to the second chain.
        unnormalised = replace(posterior.model.prior, degree=(1.0,), dimension=lambda _: 0)
        posterior = replace(posterior, model=replace(posterior.model, prior=unnormalised))
        partial = first.gradient(state.posterior, posterior)
        return partial._replace(theta=partial.theta - second.gradient(state.prior, prior_of(posterior)).theta)

    return replace(algorithm, sampler=Sampler(init, step), gradient=gradient)
