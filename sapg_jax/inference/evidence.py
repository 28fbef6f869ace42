"""The ratio of two marginal likelihoods, by thermodynamic integration.

Along a path from one fit to the other, the log ratio is the integral of the gradient that SAPG estimates. So this
is the SAPG loop with an "optimiser" that follows the path.

The path is straight in H / (θW), the map from the prior's own variable to the data. Both ends explain the same
spectrum, so all between nearly do. One that is straight in the kernel would cross fits that are absurdly bad.

References
----------
Gelman and Meng (1998), Simulating normalizing constants: from importance sampling to bridge sampling to path
sampling, Statistical Science 13(2).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.inference.algorithms import fast_algorithm
from sapg_jax.inference.loop import Problem, SapgState, sapg, sapg_init
from sapg_jax.model.blurs.builtin import KNOWN, KNOWN_SYMMETRIC
from sapg_jax.model.fourier import Frequencies, frequencies
from sapg_jax.model.posterior import Box, Model, Observation, Parameters, Posterior
from sapg_jax.model.priors.filter import penalty
from sapg_jax.model.priors.prior import Prior

SETTLING = 6
"""Steps at the start of the path before anything is recorded."""
BLOCKS = 6
"""Stretches of the path. Each is long enough for its noise to be nearly independent of the others'."""


class Ratio(NamedTuple):
    """A log evidence ratio in nats, and its Monte Carlo standard error."""

    value: Float[Array, ""]
    error: Float[Array, ""]


class _Bridge(Model):
    """A model whose forward operator is α₁ times one symbol plus α₂ times another."""

    symbols: tuple[Array, Array]

    def __init__(self, model: Model, symbols: tuple[Array, Array]) -> None:
        super().__init__(model.blur, model.support, replace(model.prior, filter_terms=0), model.noise)
        object.__setattr__(self, "symbols", symbols)

    def transfer(self, parameters: Parameters, grid: Frequencies) -> Array:
        return parameters.alpha[0] * self.symbols[0] + parameters.alpha[1] * self.symbols[1]


def _between(prior: Prior, first: Parameters, second: Parameters, angle: Array) -> Parameters:
    """Give the point at `angle` from 0 to π. The ends, where a kernel has spectral zeros, go by slowly."""
    t = (1 - jnp.cos(angle)) / 2
    theta, sigma2 = (a * (b / a) ** t for a, b in zip(first[:2], second[:2], strict=True))
    scales = jnp.stack([jnp.mean((theta / end.theta) ** (1 / prior.exponent)) for end in (first, second)])
    colour = (first.beta + t * (second.beta - first.beta))[prior.filter_terms :]
    return Parameters(theta, sigma2, jnp.stack([1 - t, t]) * scales, colour)


def integrate(
    key: PRNGKeyArray,
    model: Model,
    observation: Observation,
    ends: tuple[Parameters, Parameters],
    nodes: ArrayLike,
) -> Ratio:
    """Walk between two sets of parameters of one model and back, in `nodes` steps each way.

    The chain lags behind the path, in opposite senses on the two legs, so their mean is free of the lag to
    first order. Their disagreement gives the error.
    """

    def node(step: Array) -> Array:
        ahead = jnp.maximum(step - SETTLING, 0)
        return jnp.minimum(ahead, 2 * nodes - 1 - ahead)

    def point(step: Array) -> tuple[Parameters, Parameters]:
        spacing = jnp.pi / jnp.asarray(nodes, dtype=float)
        return jax.jvp(lambda angle: _between(model.prior, *ends, angle), ((node(step) + 0.5) * spacing,), (spacing,))

    def follow(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        return optax.tree.sub(point(state + 1)[0], params), state + 1

    zero = jnp.zeros((), jnp.int32)
    path = optax.GradientTransformation(lambda params: zero, follow)
    algorithm = replace(fast_algorithm(model), optimizer=path, iterations=2**30)
    grid, first = frequencies(observation.image.shape), point(zero)[0]
    bridge = _Bridge(model, (model.transfer(ends[0], grid), model.transfer(ends[1], grid)))
    problem = Problem(bridge, observation, Box(*(optax.tree.full_like(first, end) for end in (-jnp.inf, jnp.inf))))
    first_key, walk_key = jax.random.split(key)

    def record(step: Array, carry: tuple[SapgState, Array]) -> tuple[SapgState, Array]:
        state, trace = sapg(walk_key, algorithm, problem, carry[0], 1)
        rise = -sum(jnp.sum(rows[0] * along) for rows, along in zip(trace.gradient, point(step)[1], strict=True))
        leg, block = (step >= SETTLING + nodes).astype(int), node(step) * BLOCKS // nodes
        return state, carry[1].at[leg, block].add(jnp.where(step < SETTLING, 0.0, rise))

    start = sapg_init(first_key, algorithm, problem, first), jnp.zeros((2, BLOCKS))
    out, back = jax.lax.fori_loop(zero, SETTLING + 2 * nodes, record, start)[1]
    filters = problem.pixels * (penalty(model.split_beta(ends[0])[0]) - penalty(model.split_beta(ends[1])[0]))
    return Ratio(jnp.sum(out + back) / 2 + filters, jnp.linalg.norm(out - back) / 2)


def log_evidence_ratio(key: PRNGKeyArray, first: Posterior, second: Posterior, nodes: int = 36) -> Ratio:
    """Estimate log p(y | second) − log p(y | first), for two fits to one observation under one prior.

    The two may have different blur families and supports. The cost is about 2 · `nodes` SAPG iterations.

    Returns
    -------
    Ratio
        The ``value`` in nats, and its Monte Carlo standard ``error``.
    """
    if (first.model.prior, first.model.noise) != (
        second.model.prior,
        second.model.noise,
    ) or first.shape != second.shape:
        raise InputError("the two fits must share their prior, their model of the noise and their observation")
    support = max(first.model.support, second.model.support)

    def with_pixels(fit: Posterior) -> Parameters:
        kernel = jnp.pad(fit.model.kernel(fit.parameters), (support - fit.model.support) // 2)
        return fit.parameters._replace(alpha=kernel.ravel())

    family = KNOWN_SYMMETRIC if first.model.blur.symmetric and second.model.blur.symmetric else KNOWN
    model = replace(first.model, blur=family, support=support)
    return integrate(key, model, first.observation, (with_pixels(first), with_pixels(second)), nodes)
