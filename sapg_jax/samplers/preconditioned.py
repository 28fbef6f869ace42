"""The whitened sampler for any linear operator and any likelihood, by conjugate gradients.

The chain is kinetic Langevin dynamics whose mass is Q, the precision of the Gaussian stand-in. It moves the offset u of
the sample from that Gaussian's mean m. A step solves with Q four times: for m, for u, for a probe of Q⁻¹, and for the
force of all that the Gaussian leaves out of the prior and the likelihood. So the target is the true posterior.

Between steps, u and its momentum are kept beside what they predict, and the next step takes the nearest u under its own
parameters. Otherwise a change of the operator would let what lies in a hole leak into the data, far above their noise.

References
----------
Papandreou and Yuille (2010), Gaussian sampling by local perturbations, NeurIPS 23, for the momentum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.model.fourier import to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.samplers.noise import normal, white_spectrum
from sapg_jax.samplers.stand_in import TOLERANCE, Lifted, mean_level, prior_spread, stand_in, stand_in_mean

STIFFEST = 3.0
"""A datum's precision counts for at most this many times the Gaussian's. At eight times, a step would be unstable."""


class PreconditionedState(NamedTuple):
    """A state of the chain.

    Attributes
    ----------
    mean, position, momentum
        The spectrum of m as an image, and u and its momentum, lifted.
    probe
        The step's own draw from N(0, Q⁻¹).
    drift
        Q⁻¹ times the gradient of what the Gaussian leaves out.
    spectrum, prior_gradient
        The spectra of the sample, and of ∇(θ·g) there.
    expected
        That of m less the drift. It has the sample's mean, and far less of its variance.
    level, predicted
        The prediction that this step's Gaussian took its noise from, and that of m, which the next one will.
    pull
        The slope in the prediction of what the Gaussian leaves out of the likelihood.
    """

    mean: Array
    position: Lifted
    momentum: Lifted
    probe: Array
    drift: Array
    spectrum: Array
    prior_gradient: Array
    expected: Array
    level: Array
    predicted: Array
    pull: Array

    def at(self, spectrum: Array, posterior: Posterior) -> "PreconditionedState":
        """Move the chain to another sample."""
        gaussian, mean = stand_in_mean(posterior)
        position = gaussian.lifted(spectrum / prior_spread(posterior.prior_precision()) - mean)
        return self._replace(
            mean=gaussian.scale * mean, position=position, spectrum=spectrum, predicted=gaussian.predict(mean)
        )


def init(posterior: Posterior) -> PreconditionedState:
    """Start at the stand-in's mean, which the first step finds."""
    level, zero = mean_level(posterior), posterior.no_spectrum()
    still = Lifted(jnp.zeros_like(level), zero)
    return PreconditionedState(zero, still, still, zero, zero, zero, zero, zero, level, level, still.data)


def step(
    key: PRNGKeyArray, state: PreconditionedState, posterior: Posterior, step_size: float, memory: float
) -> PreconditionedState:
    """Take one step of BAOAB, in which the momentum keeps the share `memory`."""
    zero, keys = posterior.no_spectrum(), jax.random.split(key)
    gaussian, spread = stand_in(posterior, state.predicted), prior_spread(posterior.prior_precision())
    data, inverse = gaussian.data, gaussian.preconditioner()
    noise = Lifted(normal(keys[0], data.shape), white_spectrum(keys[1], posterior.shape))
    # An error in the mean is the same from one step to the next, so it would not average out.
    mean = gaussian.solve(inverse, data, zero, state.mean / gaussian.scale, TOLERANCE / 30)
    probe = gaussian.nearest(inverse, noise, zero)

    refreshed = jax.tree.map(lambda old, new: memory * old + (1 - memory**2) ** 0.5 * new, state.momentum, noise)
    ahead = optax.tree.add_scale(state.position, step_size / 2, optax.tree.add(state.momentum, refreshed))
    position = gaussian.lifted(gaussian.nearest(inverse, ahead, state.position.prior))
    spectrum = spread * (sample := mean + position.prior)
    image = to_image(spectrum, posterior.shape)
    prior_gradient = to_spectrum(posterior.model.prior.gradient(image, posterior.parameters.theta))
    level = (predicted := gaussian.predict(mean)) + position.data * jax.lax.rsqrt(gaussian.precision)
    precision = jnp.minimum(posterior.noise_precision(level), STIFFEST * gaussian.precision)
    pull = (precision - gaussian.precision) * (level - data)
    left_out = spread * prior_gradient - sample + gaussian.pull(pull)
    drift = gaussian.solve(inverse, jnp.zeros_like(data), left_out, zero)
    momentum = optax.tree.add_scale(refreshed, -step_size, optax.tree.add(position, gaussian.lifted(drift)))
    expected = spread * (mean - drift)
    return PreconditionedState(
        gaussian.scale * mean,
        position,
        momentum,
        probe,
        drift,
        spectrum,
        prior_gradient,
        expected,
        state.predicted,
        predicted,
        pull,
    )
