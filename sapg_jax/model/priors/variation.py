"""Priors on the image's differences: total variation and its relatives."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Frequencies, inverse_root
from sapg_jax.model.priors.filter import TERMS
from sapg_jax.model.priors.prior import SMOOTHING, Prior, Split
from sapg_jax.same import same_for_equal

DUAL_STEP = 0.48
"""Over the number of axes n. Projected gradient on the dual converges for steps below 2 / ‖D‖² = 1 / 2n."""
GAUSSIAN_MATCH = 0.75
"""A Gaussian of precision 0.75 θ² |D|² has about the spread of the TV prior."""
TV_BIAS, ADAPTIVE_BIAS = 28.0, 3.3
"""No photograph obeys its prior, so the errors of α are this many times those that the information matrix gives.
``python -m experiments error_scales`` fits them, so that nine in ten intervals hold on the training photographs."""

Field = tuple[Array, ...]
"""The component along each axis. Separate arrays fuse better than one with a short axis."""
Projection = Callable[[Field, Array, Array | float], Field]
"""``project(field, weight, slack)`` divides a field by 1 + slack, then projects it on the dual ball."""


def differences(image: Array) -> Field:
    """Return Dx: each pixel's difference to the next one along each axis."""
    return tuple(jnp.roll(image, -1, axis) - image for axis in range(image.ndim))


def differences_adjoint(field: Field) -> Array:
    """Return the image that Dᵀ makes of a field, which is the field's negative divergence."""
    return reduce(jnp.add, (jnp.roll(component, 1, axis) - component for axis, component in enumerate(field)))


def squared_length(field: Field) -> Array:
    return reduce(jnp.add, (component**2 for component in field))


def _by_axis(weight: Array, axes: int) -> Array:
    if jnp.ndim(weight) and len(weight) != axes:
        raise InputError(f"separate weights are for an image with {len(weight)} axes, not {axes}")
    return jnp.broadcast_to(weight, (axes,))


def _onto_discs(field: Field, radius: Array, slack: Array | float) -> Field:
    factor = radius * inverse_root(jnp.maximum(squared_length(field), (radius * (1 + slack)) ** 2))
    return tuple(factor * component for component in field)


def _onto_squares(field: Field, radius: Array, slack: Array | float) -> Field:
    pairs = zip(field, _by_axis(radius, len(field)), strict=True)
    return tuple(jnp.clip(component / (1 + slack), -limit, limit) for component, limit in pairs)


def _on_differences(
    name: str, penalty: Callable[[Field], Array], project: Projection, steps: int, threshold: float = 0.0
) -> Prior:
    """Build the prior Σ ψ(Dx), where ψ is a norm that is made quadratic below `threshold`."""
    if steps < 1:
        raise InputError(f"the prox needs at least one dual step, not {steps}")

    def prox(image: Array, weight: Array, dual: Field) -> tuple[Array, Field]:
        step = DUAL_STEP / image.ndim
        slack = step * threshold / jnp.mean(weight)

        def ascend(_: int, dual: Field) -> Field:
            slope = differences(image - differences_adjoint(dual))
            return project(tuple(old + step * new for old, new in zip(dual, slope, strict=True)), weight, slack)

        dual = jax.lax.fori_loop(0, steps, ascend, dual)
        return image - differences_adjoint(dual), dual

    def gradient(image: Array, theta: Array) -> Array:
        strongest = jnp.max(theta)
        curvature = strongest / jnp.maximum(SMOOTHING / strongest, threshold)
        return differences_adjoint(project(tuple(curvature * part for part in differences(image)), theta, 0.0))

    def shrink(field: Field, weight: Array) -> Field:
        excess = project(field, weight, threshold / jnp.mean(weight))
        return tuple(map(jnp.subtract, field, excess))

    def precision(theta: Array, grid: Frequencies) -> Array:
        weights = _by_axis(theta**2 / (1 / GAUSSIAN_MATCH + theta * threshold), len(grid))
        return reduce(jnp.add, map(jnp.multiply, weights, grid.laplacians))

    return Prior(
        name,
        lambda image: penalty(differences(image)),
        prox,
        lambda image: (jnp.zeros_like(image),) * image.ndim,
        gradient,
        precision,
        degree=None if threshold else 1.0,
        dimension=lambda shape: math.prod(shape) - 1,
        split=Split(differences, differences_adjoint, lambda grid: grid.laplacian, shrink),
        shift_invariant=True,
        error_scale=TV_BIAS,
    )


def _length(field: Field) -> Array:
    """Give the length of a field, with a derivative of zero where it is zero."""
    squares = squared_length(field)
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1.0)), 0.0)


@same_for_equal
def total_variation(prox_steps: int = 2) -> Prior:
    """Make the isotropic total variation (TV) prior, which favours flat regions with sharp edges.

    TV [1]_ is the sum of the lengths of the image's gradient, with periodic borders. Its proximal operator is
    computed by projected gradient steps on the dual problem of [2]_.

    Parameters
    ----------
    prox_steps
        The number of dual steps in each call of the proximal operator. A few are enough for a sampler, because each
        call starts where the last one ended.

    Returns
    -------
    Prior
        The prior named ``"tv"``, which is the one that ``method="paper"`` uses by default.

    References
    ----------
    .. [1] L. I. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms", Physica
       D 60, 259-268, 1992.
    .. [2] A. Chambolle, "An algorithm for total variation minimization and applications", Journal of Mathematical
       Imaging and Vision 20, 89-97, 2004.

    Examples
    --------
    >>> float(total_variation().value(jnp.ones((4, 4)).at[:, 2:].set(3.0)))
    16.0
    """
    return _on_differences("tv", lambda field: jnp.sum(_length(field)), _onto_discs, prox_steps)


@same_for_equal
def adaptive_total_variation(prox_steps: int = 2) -> Prior:
    """Make the prior θ·TV(Wx), which is total variation on a filtered image.

    The filter W is estimated along with the blur, and adapts the prior to the slope and the anisotropy of the
    image's spectrum. It is this package's extension of `total_variation`, which describes `prox_steps`.

    Returns
    -------
    Prior
        The prior named ``"adaptive"``. The coefficients of its filter are the parameter β.
    """
    return replace(total_variation(prox_steps), name="adaptive", filter_terms=TERMS, error_scale=ADAPTIVE_BIAS)


@same_for_equal
def anisotropic_total_variation(prox_steps: int = 2, *, separate_weights: bool = False) -> Prior:
    """Make the prior that sums the absolute vertical and horizontal differences.

    With `separate_weights`, θ is a vector with one weight for each direction. Both terms act on the same pixels, so
    the normaliser Z(θ) has no closed form and θ is estimated with a second chain: see `two_chains`. `prox_steps` is
    as in `total_variation`.

    Returns
    -------
    Prior
        The prior named ``"anisotropic-tv"``.
    """

    def penalty(field: Field) -> Array:
        sums = jnp.stack([jnp.sum(jnp.abs(component)) for component in field])
        return sums if separate_weights else jnp.sum(sums)

    prior = _on_differences("anisotropic-tv", penalty, _onto_squares, prox_steps)
    return replace(prior, degree=None, theta_shape=(2,)) if separate_weights else prior


@same_for_equal
def huber_total_variation(threshold: float, prox_steps: int = 2) -> Prior:
    """Make a total variation prior that is quadratic for gradients shorter than `threshold`.

    It applies Huber's function [1]_ to the length of the gradient. Its normaliser Z(θ) has no closed form, so θ is
    estimated with a second chain: see `two_chains`. `prox_steps` is as in `total_variation`.

    Returns
    -------
    Prior
        The prior named ``"huber-tv"``.

    References
    ----------
    .. [1] P. J. Huber, "Robust estimation of a location parameter", Annals of Mathematical Statistics 35(1),
       73-101, 1964.
    """
    if not threshold > 0:
        raise InputError(f"the Huber threshold must be positive, not {threshold}")

    def penalty(field: Field) -> Array:
        length = _length(field)
        return jnp.sum(jnp.where(length < threshold, length**2 / (2 * threshold), length - threshold / 2))

    return _on_differences("huber-tv", penalty, _onto_discs, prox_steps, threshold)
