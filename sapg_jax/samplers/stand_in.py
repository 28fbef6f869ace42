"""The Gaussian that stands in for a posterior whose operator or noise is not diagonal in frequency.

With S the spectrum of a Gaussian that resembles the prior, the variable is ξ = √S·Wx, held as a spectrum. With B the
map from ξ to the data, and P the noise's precision at each datum, its precision is Q = I + BᵀPB. Conjugate gradients
solve with Q, preconditioned by the nearest convolution.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sapg_jax.model.fourier import Shape, total
from sapg_jax.model.operator import Operator
from sapg_jax.model.posterior import Posterior
from sapg_jax.samplers.conjugate_gradients import conjugate_gradients

MOST_STEPS = 120
"""Of one solve. Most need 5 to 30, and a large hole in the data needs them all."""
TOLERANCE = 1e-5
"""A solve ends when the square of its error is this share of the posterior's variance, on average over the pixels."""
QUIETEST = 0.05
"""No datum is given less than this share of the mean variance, since a solve slows down as their range grows."""
MISSING = 0.01
"""For the same reason, a missing datum is taken to be its last prediction, with this share of the usual precision.
The samplers and solvers make up for that, so it slows what lies deep in a hole and biases nothing."""
FREE_MEAN = 1e-4
"""Where the prior ignores the image's mean, S there is this share of its least value elsewhere."""


def prior_spread(precision: Array) -> Array:
    """Give 1 / √S."""
    least = jax.lax.stop_gradient(jnp.min(precision, where=precision > 0, initial=jnp.inf))
    return jax.lax.rsqrt(jnp.where(precision > 0, precision, FREE_MEAN * least))


class Lifted(NamedTuple):
    """A point in the space of the whitened data and of ξ together."""

    data: Array
    prior: Array


class StandIn(NamedTuple):
    """The operator, the factor from ξ to the spectrum of x, the data and their precision, and the image's shape."""

    operator: Operator
    scale: Array
    data: Array
    precision: Array
    shape: Shape

    def predict(self, variable: Array) -> Array:
        """Give Bξ."""
        return self.operator.of_spectrum(self.scale * variable, self.shape)

    def pull(self, data: Array) -> Array:
        """Apply Bᵀ."""
        return self.scale * self.operator.adjoint_spectrum(data)

    def dot(self, first: Array, second: Array) -> Array:
        return total(first.real * second.real + first.imag * second.imag, self.shape)

    def preconditioner(self) -> Array:
        """Give the inverse of the convolution that is nearest to Q."""
        return 1 / (1 + self.scale**2 * self.operator.gram(self.precision))

    def solve(self, inverse: Array, data: Array, prior: Array, start: Array, tolerance: float = TOLERANCE) -> Array:
        """Give the ξ that minimises ‖data − Bξ‖²_P + ‖ξ − prior‖², with `inverse` as the `preconditioner`."""
        return conjugate_gradients(
            lambda direction: direction + self.pull(self.precision * self.predict(direction)),
            start,
            prior - start + self.pull(self.precision * (data - self.predict(start))),
            MOST_STEPS,
            lambda descent: inverse * descent,
            dot=self.dot,
            tolerance=tolerance * math.prod(self.shape),
        )[0]

    def lifted(self, variable: Array) -> Lifted:
        """Give √P·Bξ beside ξ. For a draw from N(0, Q⁻¹), both have about unit variance or less."""
        return Lifted(jnp.sqrt(self.precision) * self.predict(variable), variable)

    def nearest(self, inverse: Array, target: Lifted, start: Array) -> Array:
        """Give the ξ that is `lifted` nearest to a target. For white noise, that is a draw from N(0, Q⁻¹)."""
        return self.solve(inverse, target.data * jax.lax.rsqrt(self.precision), target.prior, start)


def stand_in(posterior: Posterior, level: Array, prior_precision: Array | None = None) -> StandIn:
    """Give the Gaussian in which the noise has the variance that it has where the data are predicted at `level`."""
    spread = prior_spread(posterior.prior_precision() if prior_precision is None else prior_precision)
    scale = spread * posterior.model.unfilter(posterior.parameters, posterior.grid)
    floored = replace(posterior, model=replace(posterior.model, noise=posterior.model.noise.floored(QUIETEST)))
    (data, _, weight), variance = posterior.observation, floored.noise_variance(level)
    seen = jnp.ones(data.shape, bool) if weight is None else weight > 0
    typical = jax.lax.stop_gradient(jnp.mean(variance, where=seen))
    weight = jnp.ones_like(data) if weight is None else weight
    precision = jnp.where(seen, weight / variance, MISSING * jnp.mean(weight, where=seen) / typical)
    return StandIn(posterior.operator(), scale, jnp.where(seen, data, level), precision, posterior.shape)


def mean_level(posterior: Posterior) -> Array:
    """Give the prediction to begin with: the mean of the data, and the observation's guess where they are missing."""
    data, _, weight = posterior.observation
    seen = jnp.ones(data.shape, bool) if weight is None else weight > 0
    return jnp.where(seen, jnp.mean(data, where=seen), data)


def stand_in_mean(posterior: Posterior) -> tuple[StandIn, Array]:
    """Give the stand-in and its mean. Noise that depends on the level is weighed again, by the first prediction."""

    def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        gaussian, start = stand_in(posterior, carry[0]), carry[1]
        mean = gaussian.solve(gaussian.preconditioner(), gaussian.data, 0 * start, start)
        return gaussian.predict(mean), mean

    first = mean_level(posterior), posterior.no_spectrum()
    level, mean = jax.lax.fori_loop(0, 2, improve, first)
    return stand_in(posterior, level), mean
