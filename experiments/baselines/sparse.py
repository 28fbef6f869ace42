"""Deconvolution with a known kernel under a sparse prior on filter responses.

The penalty is concave in the magnitudes, so its tangent bounds it from above. Each round lowers that convex
bound, a weighted ℓ1 problem, by a few steps of ADMM.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from experiments.baselines.filters import Stencil, adjoint, filtered, gain
from sapg_jax.model.fourier import frequencies, power, to_image, to_spectrum, transfer_function


@dataclass(frozen=True)
class SparsePrior:
    """The penalty Σ (magnitude + floor)^exponent over the responses to some filters.

    Attributes
    ----------
    joint
        Whether a pixel has one magnitude, the norm of its responses, rather than one for each filter.
    floor
        In grey levels. It keeps the penalty's slope finite at zero.
    knee
        A typical magnitude of an edge, in grey levels. It sets ADMM's coupling, hence its speed.
    """

    stencils: tuple[Stencil, ...]
    exponent: float
    joint: bool
    floor: float
    knee: float

    def magnitudes(self, responses: list[Array]) -> list[Array]:
        """Give the magnitude that goes with each response."""
        if self.joint:
            return [jnp.sqrt(sum(response**2 for response in responses))] * len(responses)
        return [jnp.abs(response) for response in responses]


class Iterate(NamedTuple):
    """An image, and ADMM's dual for each filter, divided by the coupling."""

    image: Array
    duals: list[Array]


def first_iterate(observed: np.ndarray, prior: SparsePrior) -> Iterate:
    """Start at the observation."""
    image = jax.device_put(observed)
    return Iterate(image, [jax.device_put(np.zeros_like(image)) for _ in prior.stencils])


@partial(jax.jit, static_argnames="prior")
def sparse_round(
    data: Array, kernel: Array, weight: float, iterate: Iterate, steps: int, prior: SparsePrior
) -> Iterate:
    """Lower ½‖y − h ∗ x‖² + weight · penalty(x) by one round. `data` is the spectrum of y."""
    shape = iterate.image.shape
    blur = transfer_function(kernel, frequencies(shape))
    coupling = weight * prior.exponent * prior.knee ** (prior.exponent - 2)
    precision = power(blur) + coupling * sum(gain(stencil, shape) for stencil in prior.stencils)
    from_data, edge_gain = jnp.conj(blur) * data / precision, coupling / precision
    # The tangent's slopes, over the coupling.
    thresholds = [
        prior.knee * ((magnitude + prior.floor) / prior.knee) ** (prior.exponent - 1)
        for magnitude in prior.magnitudes([filtered(stencil, iterate.image) for stencil in prior.stencils])
    ]

    def step(_: int, state: Iterate) -> Iterate:
        pairs = zip(prior.stencils, state.duals, strict=True)
        targets = [filtered(stencil, state.image) + dual for stencil, dual in pairs]
        duals = [
            target * (threshold / jnp.maximum(magnitude, threshold))
            for target, magnitude, threshold in zip(targets, prior.magnitudes(targets), thresholds, strict=True)
        ]
        # The shrunken response is target − dual, and the image is pulled towards that less the dual.
        pull = adjoint(prior.stencils, [target - 2 * dual for target, dual in zip(targets, duals, strict=True)])
        return Iterate(to_image(from_data + edge_gain * to_spectrum(pull), shape), duals)

    return jax.lax.fori_loop(0, steps, step, iterate)
