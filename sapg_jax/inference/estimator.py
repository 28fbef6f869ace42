"""The estimator: the loop, run in chunks until its stopping rule is met. All of it is pure."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.core import Tracer
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sapg_jax.in_turn import in_turn
from sapg_jax.inference.algorithms import WHITENED, fast_algorithm
from sapg_jax.inference.information import cells
from sapg_jax.inference.loop import Algorithm, Problem, SapgState, Status, sapg, sapg_init
from sapg_jax.inference.periodogram import periodogram
from sapg_jax.inference.search import default_box, search, with_photons
from sapg_jax.inference.stopping import standard_errors
from sapg_jax.model.boundary import checked_image, framed
from sapg_jax.model.noise.noise import BY_PIXEL, WHITE
from sapg_jax.model.posterior import Box, Model, Parameters

DARK_FLOOR = 0.5
"""While parameters are estimated under photon noise, no datum has less than this share of the mean variance.
The dark parts of a scene are flatter than its prior expects. With a floor of 0.1 they made the blurs of the training
photographs 22 to 35% too wide at the median, and with this one 1 to 2%."""
MOSTLY_SEEN = 0.8
"""With fewer of the pixels observed, a chain that fills in the others creeps, and would seem to have settled."""


class Estimate(NamedTuple):
    """The outcome of a run.

    Attributes
    ----------
    parameters, kernel
        The estimates, and the blur at them. They are finite whatever the `status`.
    standard_errors
        From the information matrix. Those of α include the bias of the prior, as in `deconvolve`. They are zero for
        what was held, and NaN under an update other than the natural gradient, which computes none.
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

    if algorithm.stop is None and isinstance(until, int):  # without a loop of unknown length, `jax.grad` works
        return chunk(run)
    return jax.lax.while_loop(unfinished, chunk, run)


def conclude(algorithm: Algorithm, run: RunState, kernel: Any) -> Estimate:
    """Report on a run, with the standard errors that the information matrix gives. NumPy's arrays stay in NumPy."""
    step, xp = run.state.step, run.state.step.__array_namespace__()
    made = xp.clip(step - algorithm.warm_up, 0, algorithm.iterations)
    rows = xp.minimum(algorithm.warm_up + np.arange(algorithm.iterations), step - 1)
    trace = jax.tree.map(lambda values: values[rows], run.iterates)
    return Estimate(run.estimate, kernel, standard_errors(run.state), run.state.status, made, trace)


def solve(key: PRNGKeyArray, algorithm: Algorithm, problem: Problem, start: Parameters) -> tuple[Estimate, Any]:
    """Run the loop to its end. Give the estimate as a user is to see it, and the last state of the chain."""
    problem = problem._replace(model=replace(problem.model, noise=problem.model.noise.floored(DARK_FLOOR)))
    run = begin(key, algorithm, problem, start)
    run = advance(key, algorithm, problem, run, len(run.iterates.sigma2))
    fit = conclude(algorithm, run, problem.model.kernel(run.estimate))
    errors = fit.standard_errors._replace(alpha=problem.model.prior.error_scale * fit.standard_errors.alpha)
    errors = jax.tree.map(
        lambda error, lower, upper: jnp.where((error > 0) | (lower == upper), error, jnp.nan), errors, *problem.box
    )
    return fit._replace(standard_errors=errors), run.state.chain


def starting_point(image: Float[ArrayLike, "h w"], model: Model, box: Box, boundary: str = "open") -> Parameters:
    """Return the parameters in `box` that best explain the image's periodogram."""
    values = jnp.asarray(image, dtype=float)
    model = model.on_axes(values.ndim)
    spectrum = periodogram(values, cells(model.support, values.ndim), boundary)
    if not model.noise.grows:
        return search(model, spectrum, box)[0].parameters
    white = replace(model, noise=WHITE)
    ends = zip(box, default_box(white, jnp.var(values)), strict=True)
    limits = Box(*(end._replace(sigma2=free.sigma2, beta=model.split_beta(end)[0]) for end, free in ends))
    start, _ = with_photons(
        model, search(white, spectrum, limits)[0].parameters, box, values, jnp.isfinite(values), False
    )
    return optax.projections.projection_box(start, *box)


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
    image
        A line, a plane or a volume. The Gaussian family has one width for each axis, the last axis first.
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
    values, weights = checked_image(image, weight)
    model = model.on_axes(values.ndim)
    chosen = algorithm or fast_algorithm(model)
    sparse: Any = False
    if weight is not None and model.noise is WHITE and chosen.sampler == WHITENED.sampler and chosen.stop:
        with jax.ensure_compile_time_eval():
            sparse = jnp.mean(jnp.asarray(weight) > 0) < MOSTLY_SEEN
            sparse = None if isinstance(sparse, Tracer) else bool(sparse)

    def run(
        key: PRNGKeyArray, values: Array, weight: Array | None, box: Box | None, start: Parameters | None
    ) -> Estimate:
        if box is None:
            box = default_box(model, jnp.var(values))
            if model.noise.grows:
                box = with_photons(model, box.upper, box, values, jnp.isfinite(values), True)[1]
        observation = framed(values, model.kernel_shape(box.lower.alpha, values.ndim), boundary, weight)
        first = starting_point(values, model, box, boundary) if start is None else start

        def usual() -> Estimate:
            return solve(key, chosen, Problem(model, observation, box), first)[0]

        def by_pixel() -> Estimate:
            own = replace(model, noise=BY_PIXEL)
            return solve(key, replace(chosen, stop=fast_algorithm(own).stop), Problem(own, observation, box), first)[0]

        if sparse is None and weight is not None:
            return jax.lax.cond(jnp.mean(weight > 0) < MOSTLY_SEEN, by_pixel, usual)
        return by_pixel() if sparse else usual()

    # An algorithm of the user's may hold traced settings, which only an ordinary vmap can batch.
    return (run if algorithm else in_turn(run, values.size))(key, values, weights, box, start)
