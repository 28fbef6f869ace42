"""Parameter updates, as optax transformations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.inference.information import DAMPING, information, invert, newton_step, phase_stiffness
from sapg_jax.inference.loop import Problem
from sapg_jax.model.posterior import Parameters


class NaturalGradientState(NamedTuple):
    """The number of updates made, and the standard error of each parameter at the last one."""

    count: Array
    standard_errors: Parameters


def natural_gradient(
    step_size: optax.ScalarOrSchedule = 0.5, longest_move: float = 0.3
) -> optax.GradientTransformationExtraArgs:
    """Make the update of the fast method: a natural gradient [1]_ step in φ = (log θ, log σ², log α, β).

    This is Fisher scoring, with the information matrix of a Gaussian approximation to the model. Each step goes the
    fraction `step_size` of the way to the maximum that this approximation predicts. It is then shortened so that no
    component of φ moves by more than `longest_move`.

    Returns
    -------
    optax.GradientTransformationExtraArgs
        The optimiser for an `Algorithm`. Its state also holds the standard error of each parameter.

    References
    ----------
    .. [1] S. Amari, "Natural gradient works efficiently in learning", Neural Computation 10(2), 251-276, 1998.
    """

    def init(params: Any) -> NaturalGradientState:
        return NaturalGradientState(jnp.zeros((), jnp.int32), optax.tree.zeros_like(params))

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, NaturalGradientState]:
        problem: Problem = extra["problem"]
        coordinates = Coordinates(problem.model)
        phi, lower, upper = (coordinates.encode(values) for values in (params, *problem.box))
        _, pull_back = jax.vjp(lambda phi: coordinates.decode(phi, params), phi)
        # The gradient is that of the completed data, so missing pixels stiffen it too, though they inform nothing.
        frame = problem.observation.image.size
        curvature = information(problem.model, params, frame)
        identity = jnp.eye(len(phi))
        if problem.model.blur.estimated and not problem.model.blur.symmetric:
            curvature += frame * phase_stiffness(problem.model, params)
        rate = step_size(state.count) if callable(step_size) else step_size
        step = newton_step(
            rate * pull_back(updates)[0], curvature + DAMPING * identity, phi, lower, upper, longest_move
        )
        spread = jnp.sqrt(jnp.abs(jnp.diag(invert(curvature + identity, lower < upper))) * frame / problem.pixels)
        _, errors = jax.jvp(lambda phi: coordinates.decode(phi, params), (phi,), (spread,))
        moved = coordinates.decode(phi + step, params)
        return optax.tree.sub(moved, params), NaturalGradientState(state.count + 1, errors)

    return optax.GradientTransformationExtraArgs(init, update)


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
        slope = Parameters(params.theta, params.sigma2, unit, jnp.ones_like(params.beta))
        gradient = optax.tree.scale(1 / problem.pixels, optax.tree.mul(updates, slope))
        step, state = optimizer.update(gradient, state, params)
        return optax.tree.mul(step, slope), state

    return optax.GradientTransformationExtraArgs(optimizer.init, update)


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
