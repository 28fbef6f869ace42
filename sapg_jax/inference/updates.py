"""Parameter updates, as optax transformations."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.inference.information import (
    DAMPING,
    average_information,
    information,
    invert,
    newton_step,
    phase_stiffness,
)
from sapg_jax.inference.loop import Problem
from sapg_jax.inference.whittle import shortened
from sapg_jax.model.posterior import Model, Parameters
from sapg_jax.model.priors.filter import log_gain
from sapg_jax.same import same_for_equal

LONGEST_FILTERING = 0.7
"""Where solves are iterative, a step changes log W by no more at any frequency. A short step in β can be a long one at
the lowest frequencies, and the prior alone holds those in a hole of the data."""
EARLY, REFRESH = 24, (3, 8)
"""A costly information matrix is kept for the first of these counts while the parameters travel, then the second."""
SWING, LEAST_SWING = 2.0, 0.01
"""A coordinate that goes there and back, by so many standard errors and by at least the second, has overshot. The
Gaussian's curvature is too low there, as under a disc of two pixels, so its later steps are halved (Kesten, 1958)."""


class NaturalGradientState(NamedTuple):
    """The number of updates made, and the standard error of each parameter at the last one.

    An `information` matrix that is costly to compute is kept for a few updates. The two rows of `damping` are the last
    step, and the curvature that is added to each coordinate, over its own.
    """

    count: Array
    standard_errors: Parameters
    information: Array | None = None
    damping: Array | None = None

    def for_model(self, model: Model, start: Parameters) -> "NaturalGradientState":
        """Make room for the damping, and for the information if the model needs that."""
        size = len(Coordinates(model).encode(start))
        return self._replace(information=None if model.is_circulant else jnp.eye(size), damping=jnp.zeros((2, size)))


def _curvature(problem: Problem, parameters: Parameters, state: NaturalGradientState) -> tuple[Array, Array | float]:
    """Give the curvature to step by, and the factor by which it exceeds the information."""
    model, frame, shape = problem.model, problem.observation.image.size, problem.observation.image.shape
    if not model.is_circulant:
        fresh = partial(average_information, problem.posterior(parameters))
        if state.information is None:
            return fresh(), 1.0
        due = state.count % jnp.where(state.count < EARLY, *REFRESH) == 0
        return jax.lax.cond(due, fresh, lambda: state.information), 1.0
    curvature = information(model, parameters, shape)
    if model.blur.estimated and not model.blur.symmetric:
        curvature += frame * phase_stiffness(model, parameters, shape)
    # The gradient is that of the completed data, so missing pixels stiffen it too, though they inform nothing.
    return curvature, frame / problem.pixels


@same_for_equal
def natural_gradient(
    step_size: optax.ScalarOrSchedule = 0.5, longest_move: float = 0.3
) -> optax.GradientTransformationExtraArgs:
    """Make the update of the fast method: a natural gradient [1]_ step in φ = (log θ, log σ², log α, β).

    This is Fisher scoring, with the information matrix of a Gaussian approximation to the model. Each step goes the
    fraction `step_size` of the way to the maximum that this approximation predicts. It is then shortened so that no
    component of φ moves by more than `longest_move`. A component that overshoots takes shorter steps from then on.

    Returns
    -------
    optax.GradientTransformationExtraArgs
        The optimiser for an `Algorithm`. Its state also holds the standard error of each parameter.

    References
    ----------
    .. [1] S. Amari, "Natural gradient works efficiently in learning", Neural Computation 10(2), 251-276, 1998.
    """

    def init(params: Any) -> Any:
        return NaturalGradientState(jnp.zeros((), jnp.int32), optax.tree.zeros_like(params))

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        problem: Problem = extra["problem"]
        coordinates = Coordinates(problem.model)
        phi, lower, upper = (coordinates.encode(values) for values in (params, *problem.box))
        _, pull_back = jax.vjp(lambda phi: coordinates.decode(phi, params), phi)
        (curvature, excess), identity = _curvature(problem, params, state), jnp.eye(len(phi))
        rate = step_size(state.count) if callable(step_size) else step_size
        variance = jnp.abs(jnp.diag(invert(curvature + identity, lower < upper)))
        last, added = jnp.zeros((2, len(phi))) if state.damping is None else state.damping
        stiffer = curvature + jnp.diag(DAMPING + added / jnp.where(variance > 0, variance, 1.0))
        step = newton_step(rate * pull_back(updates)[0], stiffer, phi, lower, upper, longest_move)
        if (terms := problem.model.prior.filter_terms) and not problem.model.is_circulant:
            gains = log_gain(step[coordinates.blur.stop :][:terms], problem.posterior(params).grid)
            step = shortened(step, LONGEST_FILTERING, gains.ravel())
        spread = jnp.sqrt(variance * excess)
        swings = (step * last < 0) & (jnp.minimum(jnp.abs(step), jnp.abs(last)) > SWING * spread + LEAST_SWING)
        damping = None if state.damping is None else jnp.stack([step, jnp.where(swings, 2 * added + 1, added)])
        _, errors = jax.jvp(lambda phi: coordinates.decode(phi, params), (phi,), (spread,))
        moved = coordinates.decode(phi + step, params)
        return optax.tree.sub(moved, params), NaturalGradientState(
            state.count + 1, errors, None if state.information is None else curvature, damping
        )

    return optax.GradientTransformationExtraArgs(init, update)


@same_for_equal
def in_log_coordinates(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """Run any optax optimiser on φ = (log θ, log σ², log α, β), with the gradient taken per pixel.

    One learning rate then suits every parameter, in any units: ``in_log_coordinates(optax.adam(0.02))``.

    Returns
    -------
    optax.GradientTransformationExtraArgs
        The wrapped optimiser, for an `Algorithm`. Its updates are in the parameters' own units.
    """

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        problem: Problem = extra["problem"]
        family, support = problem.model.blur, problem.model.support
        if family.estimated:
            unit = jnp.where(family.is_logarithmic(support), params.alpha, family.units(support))
        else:
            unit = jnp.zeros_like(params.alpha)
        slope = Parameters(
            params.theta, params.sigma2, unit, jnp.where(Coordinates(problem.model).scales(), params.beta, 1.0)
        )
        gradient = optax.tree.scale(1 / problem.pixels, optax.tree.mul(updates, slope))
        step, state = optimizer.update(gradient, state, params)
        return optax.tree.mul(step, slope), state

    return optax.GradientTransformationExtraArgs(optimizer.init, update)


@same_for_equal
def scaled_descent(schedule: optax.Schedule, scales: Parameters) -> optax.GradientTransformationExtraArgs:
    """Make the update of [1]_: gradient descent with a separate scale for each parameter.

    For an image of d pixels, the nth step is the gradient times `scales` · δ_n / d, where `schedule` gives δ_n.

    Returns
    -------
    optax.GradientTransformationExtraArgs
        The optimiser for an `Algorithm`.

    References
    ----------
    .. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.
    """
    descent = optax.sgd(schedule)

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        per_pixel = optax.tree.scale(1 / extra["problem"].pixels, updates)
        scaled = Parameters(*(jnp.asarray(scale) * leaf for scale, leaf in zip(scales, per_pixel, strict=True)))
        return descent.update(scaled, state, params)

    return optax.GradientTransformationExtraArgs(descent.init, update)
