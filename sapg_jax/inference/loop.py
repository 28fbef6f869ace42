"""The SAPG loop: advance the chain, estimate the gradient, update, project, average.

The paper's Algorithms 1 and 2, the fast method and the evidence integral are configurations of it.

References
----------
Kemajou Mbakam, Pereyra and Giovannelli (2024), arXiv:2403.04536. De Bortoli, Durmus, Pereyra and Vidal (2021),
Efficient stochastic optimisation by unadjusted Langevin Monte Carlo, Statistics and Computing 31(3).
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sapg_jax.model.posterior import Box, Model, Observation, Parameters, Posterior
from sapg_jax.samplers.sampler import Sampler

RUNAWAY = 1e12
"""A gradient in log σ² beyond this, per pixel, comes from a chain on its way to overflow."""


class Status(enum.IntEnum):
    """How a run stands. Pure functions return it as an integer array."""

    UNSETTLED = 0
    CONVERGED = 1
    CHAIN_DIVERGED = 2
    UPDATE_DIVERGED = 3
    NOT_LINEAR = 4

    @property
    def message(self) -> str:
        """Say what happened and what to do about it."""
        return (
            "the estimates were still moving when the run ended: allow more iterations",
            "the estimates settled",
            "the Markov chain diverged: lower the sampler's step size (γ, step_size)",
            "the parameter update diverged: lower the optimiser's step size (δ, the step scales)",
            "the forward function is not linear in x, so the estimates mean nothing",
        )[self]


class Problem(NamedTuple):
    """What is to be estimated: the model, the data and the admissible parameters."""

    model: Model
    observation: Observation
    box: Box

    def posterior(self, parameters: Parameters) -> Posterior:
        return Posterior(self.model, self.observation, parameters)

    @property
    def pixels(self) -> Array | int:
        """Count the pixels that were observed."""
        weight = self.observation.weight
        return self.observation.image.size if weight is None else jnp.sum(weight > 0)


class SapgState(NamedTuple):
    """All that the next iteration depends on. `step` counts warm-up too; `status` is a `Status`."""

    step: Int[Array, ""]
    parameters: Parameters
    chain: Any
    optimizer: optax.OptState
    average: Parameters
    previous_average: Parameters
    total_weight: Float[Array, ""]
    status: Int[Array, ""]


class Trace(NamedTuple):
    """For each iteration, the gradient of −log p(y | parameters) and the parameters that it led to."""

    parameters: Parameters
    gradient: Parameters


GradientEstimator = Callable[[Any, Posterior], Parameters]
"""Estimates the gradient of −log p(y | parameters) from one state of the chain."""


class StoppingRule(NamedTuple):
    """Every `every` iterations, ``check(state, iterates, problem)`` gives the estimate and whether it is final.

    `iterates` holds the parameters after each step so far, in its first ``state.step`` rows.
    """

    check: Callable[[SapgState, Parameters, Problem], tuple[Parameters, Bool[Array, ""]]]
    every: int


@jax.tree_util.register_static
@dataclass(frozen=True)
class Algorithm:
    """A configuration of the loop. Swap a part with `dataclasses.replace`.

    Attributes
    ----------
    sampler, gradient
        The Markov kernel, and the gradient estimator that reads its state.
    optimizer
        Any optax transformation. One that takes extra arguments is passed ``problem``.
    batch
        The number of samples for each update, or a schedule for it.
    weight
        A schedule for the weight of each iterate in the average. None weights them equally.
    warm_up
        Steps of the chain before the first update. Schedules count updates from 0, after it.
    iterations, stop
        The most updates to make, and the rule by which `estimate` ends sooner.
    """

    sampler: Sampler
    gradient: GradientEstimator
    optimizer: optax.GradientTransformation
    batch: int | Callable[[Array], ArrayLike] = 1
    weight: Callable[[Array], ArrayLike] | None = None
    warm_up: int = 0
    iterations: int = 1000
    stop: StoppingRule | None = None


def select(condition: ArrayLike, chosen: Any, otherwise: Any) -> Any:
    """Pick one of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def _finite(parameters: Any) -> Bool[Array, ""]:
    return jnp.all(jnp.isfinite(jnp.concatenate([jnp.ravel(leaf) for leaf in parameters])))


def sapg_init(key: PRNGKeyArray, algorithm: Algorithm, problem: Problem, start: Parameters) -> SapgState:
    """Give the state before the first iteration, with `start` projected on the box."""
    start = optax.projections.projection_box(start, *problem.box)
    chain = algorithm.sampler.init(key, problem.posterior(start))
    zero = jnp.zeros((), jnp.int32)
    memory: Any = algorithm.optimizer.init(start)
    memory = memory.for_model(problem.model, start) if hasattr(memory, "for_model") else memory
    return SapgState(zero, start, chain, memory, start, start, jnp.zeros(()), zero)


def _draw(key: PRNGKeyArray, algorithm: Algorithm, posterior: Posterior, chain: Any, count: Array) -> tuple:
    """Advance the chain by one batch, and average the gradient over it."""
    nothing = optax.tree.zeros_like(posterior.parameters)

    def sample(k: ArrayLike, carry: tuple[Any, Parameters]) -> tuple[Any, Parameters]:
        chain, gradient = carry
        if optax.tree.get_all_with_path(chain, "count"):
            chain = optax.tree.set(chain, count=jnp.maximum(count, 0))
        chain = algorithm.sampler.step(jax.random.fold_in(key, k), chain, posterior)
        if algorithm.warm_up:
            term = jax.lax.cond(count < 0, lambda: nothing, lambda: algorithm.gradient(chain, posterior))
        else:
            term = algorithm.gradient(chain, posterior)
        return chain, optax.tree.add(gradient, term)

    if algorithm.batch == 1:
        return sample(0, (chain, nothing))
    size = algorithm.batch(jnp.maximum(count, 0)) if callable(algorithm.batch) else algorithm.batch
    size = jnp.where(count < 0, 1, jnp.asarray(size, dtype=jnp.int32))
    chain, gradient = jax.lax.fori_loop(0, size, sample, (chain, nothing))
    return chain, optax.tree.scale(1 / size.astype(float), gradient)


def sapg(
    key: PRNGKeyArray, algorithm: Algorithm, problem: Problem, state: SapgState, length: int
) -> tuple[SapgState, Trace]:
    """Run `length` iterations.

    The noise depends on `key` and the step's number alone, so a run in pieces equals a run in one. After a
    divergence the parameters keep their last finite values and `status` names the failure.

    Returns
    -------
    state, trace
        The state to continue from, and the parameters and the gradient of each iteration.
    """
    optimizer = optax.with_extra_args_support(algorithm.optimizer)

    def iterate(state: SapgState, _: None) -> tuple[SapgState, Trace]:
        count = state.step - algorithm.warm_up
        posterior = problem.posterior(state.parameters)
        chain, gradient = _draw(jax.random.fold_in(key, state.step), algorithm, posterior, state.chain, count)
        updates, memory = optimizer.update(gradient, state.optimizer, state.parameters, problem=problem)
        moved = optax.projections.projection_box(optax.apply_updates(state.parameters, updates), *problem.box)

        # Any one coefficient of the spectrum shows a NaN anywhere in the image.
        stable = _finite(gradient) & jnp.isfinite(chain.spectrum[(-1,) * chain.spectrum.ndim])
        stable &= jnp.abs(gradient.sigma2 * state.parameters.sigma2) < RUNAWAY * problem.observation.image.size
        failure = jnp.where(stable, jnp.where(_finite(updates), 0, Status.UPDATE_DIVERGED), Status.CHAIN_DIVERGED)
        status = jnp.where(state.status == Status.UNSETTLED, failure, state.status).astype(jnp.int32)
        active = (count >= 0) & (count < algorithm.iterations) & (status < Status.CHAIN_DIVERGED)
        parameters, memory = select(active, (moved, memory), (state.parameters, state.optimizer))

        weight = jnp.where(active, 1.0 if algorithm.weight is None else algorithm.weight(count), 0.0)
        total = state.total_weight + weight
        share = jnp.where(total > 0, weight / jnp.where(total > 0, total, 1.0), 1.0)
        average = jax.tree.map(lambda mean, new: mean + share * (new - mean), state.average, parameters)
        previous = select(active, state.average, state.previous_average)
        following = SapgState(state.step + 1, parameters, chain, memory, average, previous, total, status)
        return following, Trace(parameters, gradient)

    return jax.lax.scan(iterate, state, length=length)
