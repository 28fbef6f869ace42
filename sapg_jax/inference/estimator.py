"""The estimator: the loop, run in chunks until its stopping rule is met. All of it is pure."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sapg_jax.in_turn import in_turn
from sapg_jax.inference.algorithms import fast_algorithm
from sapg_jax.inference.information import cells
from sapg_jax.inference.loop import Algorithm, Problem, SapgState, Status, sapg, sapg_init
from sapg_jax.inference.periodogram import periodogram
from sapg_jax.inference.search import default_box, search
from sapg_jax.inference.stopping import standard_errors
from sapg_jax.model.boundary import observe
from sapg_jax.model.posterior import Box, Model, Parameters


class Estimate(NamedTuple):
    """The outcome of a run.

    Attributes
    ----------
    parameters, kernel
        The estimates, and the blur at them. They are finite whatever the `status`.
    standard_errors
        From the information matrix; zero for what was held, and under an update other than the natural
        gradient.
    status
        A `Status`, as an integer.
    iterations, trace
        The number of updates made, and the parameters after each. Later rows repeat the last one.
    """

    parameters: Parameters
    kernel: Float[Array, "support support"]
    standard_errors: Parameters
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    trace: Parameters

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.CONVERGED


class RunState(NamedTuple):
    """A run between two chunks: the loop's state, the iterates so far, and the current estimate."""

    state: SapgState
    iterates: Parameters
    estimate: Parameters


def _chunk(algorithm: Algorithm) -> int:
    return algorithm.stop.every if algorithm.stop else algorithm.warm_up + algorithm.iterations


def begin(key: PRNGKeyArray, algorithm: Algorithm, problem: Problem, start: Parameters) -> RunState:
    """Set a run up."""
    state = sapg_init(jax.random.split(key)[0], algorithm, problem, start)
    rows = algorithm.warm_up + algorithm.iterations + _chunk(algorithm)
    iterates = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape), leaf.dtype), state.parameters)
    return RunState(state, iterates, state.parameters)


def advance(key: PRNGKeyArray, algorithm: Algorithm, problem: Problem, run: RunState, until: ArrayLike) -> RunState:
    """Run whole chunks until the run ends or has taken `until` steps."""
    last = algorithm.warm_up + algorithm.iterations

    def unfinished(run: RunState) -> Array:
        return (run.state.status == Status.UNSETTLED) & (run.state.step < jnp.minimum(until, last))

    def chunk(run: RunState) -> RunState:
        state, trace = sapg(jax.random.split(key)[1], algorithm, problem, run.state, _chunk(algorithm))
        iterates = jax.tree.map(
            lambda kept, new: jax.lax.dynamic_update_slice_in_dim(kept, new, run.state.step, 0),
            run.iterates,
            trace.parameters,
        )
        if algorithm.stop is None:
            return RunState(state, iterates, state.average)
        # The last chunk may overshoot the limit. Its frozen iterates must not pass for settled ones.
        live = state._replace(step=jnp.minimum(state.step, last))
        current, settled = algorithm.stop.check(live, iterates, problem)
        settled &= (state.status == Status.UNSETTLED) & (state.step > algorithm.warm_up + _chunk(algorithm))
        state = state._replace(status=jnp.where(settled, jnp.int32(Status.CONVERGED), state.status))
        return RunState(state, iterates, jax.tree.map(jnp.clip, current, *problem.box))

    return jax.lax.while_loop(unfinished, chunk, run)


def conclude(algorithm: Algorithm, model: Model, run: RunState) -> Estimate:
    """Report on a run."""
    made = jnp.clip(run.state.step - algorithm.warm_up, 0, algorithm.iterations)
    rows = jnp.minimum(algorithm.warm_up + jnp.arange(algorithm.iterations), run.state.step - 1)
    trace = jax.tree.map(lambda values: values[rows], run.iterates)
    return Estimate(run.estimate, model.kernel(run.estimate), standard_errors(run.state), run.state.status, made, trace)


def starting_point(image: Float[ArrayLike, "h w"], model: Model, box: Box, boundary: str = "open") -> Parameters:
    """Return the parameters in `box` that best explain the image's periodogram."""
    spectrum = periodogram(jnp.asarray(image, dtype=float), cells(model.support), boundary)
    return search(model, spectrum, box)[0].parameters


def estimate(
    key: PRNGKeyArray,
    image: Float[ArrayLike, "h w"],
    model: Model,
    *,
    boundary: str = "open",
    weight: Float[ArrayLike, "h w"] | None = None,
    box: Box | None = None,
    start: Parameters | None = None,
    algorithm: Algorithm | None = None,
) -> Estimate:
    """Estimate the blur, the noise variance and the regularisation weight by maximum marginal likelihood.

    This is the pure core of `deconvolve`, for `jax.jit` and `jax.vmap`. It neither checks nor rescales the
    image, so keep its values within a few orders of magnitude of 1.

    Parameters
    ----------
    boundary
        ``"open"`` or ``"periodic"``. It is static.
    weight
        See `observe`.
    box, start
        By default a wide box, and the result of a global search in it.
    algorithm
        By default the fast method.

    Returns
    -------
    Estimate
        The parameters, the kernel, their standard errors and how the run ended.

    Examples
    --------
    >>> import jax, sapg_jax, skimage.data
    >>> blurred = sapg_jax.simulate(skimage.data.camera()[96:224, 160:288], alpha=[0.8, 0.6]).image
    >>> fit = jax.jit(estimate)(jax.random.key(0), blurred, Model("gaussian", support=11))
    >>> bool(fit.converged), fit.kernel.shape
    (True, (11, 11))
    """
    chosen = algorithm or fast_algorithm(model)

    def solve(
        key: PRNGKeyArray, values: Array, weight: Array | None, box: Box | None, start: Parameters | None
    ) -> Estimate:
        observation = observe(values, model.support, boundary, weight)
        box = default_box(model, jnp.var(values)) if box is None else box
        start = starting_point(values, model, box, boundary) if start is None else start
        problem = Problem(model, observation, box)
        run = begin(key, chosen, problem, start)
        return conclude(chosen, model, advance(key, chosen, problem, run, len(run.iterates.sigma2)))

    values = jnp.asarray(image, dtype=float)
    weights = None if weight is None else jnp.asarray(weight, dtype=float)
    # An algorithm of the user's may hold traced settings, which only an ordinary vmap can batch.
    return (solve if algorithm else in_turn(solve, values.size))(key, values, weights, box, start)
