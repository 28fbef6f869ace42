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

from sapg_jax.inference.loop import Algorithm
from sapg_jax.model.fourier import power, to_image, total
from sapg_jax.model.posterior import Parameters, Posterior, PriorOnly
from sapg_jax.samplers.latent import LatentState
from sapg_jax.samplers.sampler import Sampler
from sapg_jax.samplers.whitened import WhitenedState, whitening


def _regulariser(state: Any, posterior: Posterior) -> Array:
    """Give g at the image that the prior acts on."""
    state = state.latent if isinstance(state, LatentState) else state
    image = state.image if hasattr(state, "image") else to_image(state.spectrum, posterior.shape)
    return posterior.model.prior.value(image)


def _sample_free_terms(parameters: Parameters, posterior: Posterior) -> Array:
    """Give log Z(θ) and the negative log prior of β."""
    prior, weight = posterior.model.prior, posterior.observation.weight
    pixels = posterior.observation.image.size if weight is None else jnp.sum(weight > 0)
    return prior.log_normaliser(parameters.theta, posterior.shape) + pixels * posterior.model.beta_cost(parameters)


def fisher_gradient(state: Any, posterior: Posterior) -> Parameters:
    """Return the gradient of −log p(x, y | parameters) at a fixed image: the paper's estimator, for any sampler."""
    regulariser = _regulariser(state, posterior)

    def energy(parameters: Parameters) -> Array:
        likelihood = replace(posterior, parameters=parameters).negative_log_likelihood(state.spectrum)
        return likelihood + jnp.sum(parameters.theta * regulariser) + _sample_free_terms(parameters, posterior)

    return jax.grad(energy)(posterior.parameters)


def whitened_gradient(state: WhitenedState, posterior: Posterior) -> Parameters:
    """Return the gradient of the same energy at fixed z. It has the same mean, far less noise, and needs no FFT."""
    prior, theta = posterior.model.prior, posterior.parameters.theta
    homogeneous = isinstance(prior.degree, float)
    regulariser = None if homogeneous else _regulariser(state, posterior)

    def energy(parameters: Parameters) -> Array:
        moved = replace(posterior, parameters=parameters)
        change, noise = whitening(moved), moved.noise_spectrum()
        spectrum = change.spectrum(state.position, state.data)
        misfit = power(state.data - change.transfer * spectrum) / (2 * noise)
        # ⟨∇(θ·g), x⟩ with the gradient held has the derivative of θ·g(x) through x.
        linear = (jnp.conj(state.prior_gradient) * spectrum).real
        if regulariser is None:
            # θ·g(x) depends on θ^(1/q)·x alone, so the same term gives the derivative in θ.
            linear, direct = linear * (parameters.theta / theta) ** (1 / prior.exponent), 0.0
        else:
            direct = jnp.sum(parameters.theta * regulariser)
        jacobian = jnp.log(noise) / 2 - jnp.log(change.spread)
        summed = total(misfit + linear + jacobian, posterior.shape)
        return summed + direct + _sample_free_terms(parameters, posterior)

    return jax.grad(energy)(posterior.parameters)


class TwoChains(NamedTuple):
    """The states of a chain on the posterior and of one on the prior."""

    posterior: Any
    prior: Any

    @property
    def spectrum(self) -> Array:
        return self.posterior.spectrum


def two_chains(algorithm: Algorithm, on_prior: Algorithm | None = None) -> Algorithm:
    """Return `algorithm` in the form of the paper's Algorithm 2, for a prior with no closed-form normaliser.

    A second chain samples the prior, and estimates ∇ log Z(θ) = −E[g(x)]. It takes the sampler and the
    gradient estimator of `on_prior`, by default the algorithm's own.
    """
    first, second = algorithm, on_prior or algorithm

    def prior_of(posterior: Posterior) -> PriorOnly:
        return PriorOnly(posterior.model, posterior.observation._replace(weight=None), posterior.parameters)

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
