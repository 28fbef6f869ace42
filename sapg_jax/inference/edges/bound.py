"""A lower bound on the marginal likelihood of a picture's slopes, to compare kernels and to fit a family.

Each slope of the scene is Gaussian with a variance of its own, which is estimated, and the posterior's covariance
is kept diagonal. That covariance is what a joint fit of image and kernel lacks: without it no blur always wins.

References
----------
Levin, Weiss, Durand and Freeman (2011), Efficient marginal likelihood optimization in blind deconvolution, CVPR.
Wipf and Zhang (2014), Revisiting Bayesian blind deconvolution, Journal of Machine Learning Research 15.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.inference.edges.kernel_fit import least_squares
from sapg_jax.inference.edges.view import View, frame_for, framed, seen_slopes, slopes
from sapg_jax.inference.whittle import invert
from sapg_jax.model.fourier import frequencies, matmul, transfer_function
from sapg_jax.samplers.conjugate_gradients import conjugate_gradients

ROUNDS, SOLVER_STEPS = 10, 5
FIRST_PRECISION = 300.0
"""Of a slope, before anything is known: that of a picture of standard contrast with many edges."""
TYPICAL_RESPONSE = 0.25
"""Stands for |H|² in the solver's preconditioner."""
OVERSHOOT, DAMPING = 1.8, 1e-3
"""A step of expectation-maximisation is too short, so it is lengthened by nearly as much as is stable."""
LONGEST_STEP = 0.25
"""In the kernel's ℓ1 norm. A family is not linear in its parameters over more."""


class _Belief(NamedTuple):
    """The slopes' posterior mean and prior precision; and the residual, summed variance and bound that go with them."""

    mean: Array
    precision: Array
    residual: Array
    variance: Array
    bound: Array


class _Learner:
    """Improves a belief about the slopes of one view."""

    def __init__(self, view: View, support: int, tolerance: ArrayLike, spread: Array | None = None) -> None:
        self.frame, self.uneven, loudness = frame_for(view.image.shape, support), spread is not None, jnp.ones(())
        image, seen, noise = framed(view, self.frame)
        self.observed, self.seen = slopes(image), seen_slopes(seen)
        if spread is not None:
            spread = framed(view._replace(image=spread), self.frame).image
            loudness = (spread[None] + slopes(spread) / 2) ** 2
        self.weight, zero = 1 / (loudness * (tolerance**2 + 2 * noise**2)), jnp.zeros(())
        precision = jnp.full_like(self.observed, FIRST_PRECISION) / loudness
        self.first = _Belief(self.observed, precision, self.observed, zero, zero)

    def _filtered(self, symbol: Array, values: Array) -> Array:
        return jnp.fft.irfft2(symbol[None] * jnp.fft.rfft2(values), self.frame)

    def under(self, kernel: Array, belief: _Belief) -> tuple[_Belief, Callable[[_Belief], _Belief]]:
        """Give a belief the residual of a kernel. Also give the function that improves it under that kernel."""
        seen, weight, grid = self.seen, self.weight, frequencies(self.frame)
        transfer, energy, sureness = transfer_function(kernel, grid), jnp.sum(kernel**2), weight
        if self.uneven:  # a slope is measured by all the pixels that its light reaches
            reach = jnp.conj(transfer_function(kernel**2 / energy, grid))
            sureness = jnp.maximum(self._filtered(reach, weight), jnp.min(weight))
        gain = energy * sureness

        def blur(values: Array) -> Array:
            return seen * self._filtered(transfer, values)

        def improve(belief: _Belief) -> _Belief:
            precision, inverse = belief.precision, 1 / (belief.precision + TYPICAL_RESPONSE * sureness)
            mean, residual = conjugate_gradients(
                blur,
                belief.mean,
                belief.residual,
                SOLVER_STEPS,
                precondition=lambda descent: descent * inverse,
                descent=lambda mean, residual: self._filtered(jnp.conj(transfer), weight * residual) - precision * mean,
                curvature=lambda direction, blurred: jnp.sum(blurred**2 * weight + precision * direction**2),
            )
            cost = jnp.sum(residual**2 * weight + precision * mean**2 + seen * jnp.log1p(gain / precision))
            variance = 1 / (gain + precision)
            return _Belief(mean, 1 / (mean**2 + variance), residual, jnp.sum(seen * variance), -cost / (seen.sum() + 1))

        return belief._replace(residual=seen * self.observed - blur(belief.mean)), improve


def learned_slopes(
    view: View, kernel: Array, tolerance: ArrayLike, spread: Array | None = None, rounds: ArrayLike = ROUNDS
) -> _Belief:
    """Give the belief about the slopes under one kernel, with the arguments of `edge_bound`."""
    learner = _Learner(view, len(kernel), tolerance, spread)
    first, improve = learner.under(kernel, learner.first)
    return jax.lax.fori_loop(0, rounds, lambda _, belief: improve(belief), first)


def edge_bound(
    view: View,
    kernel: Float[Array, "s s"],
    tolerance: ArrayLike,
    spread: Float[Array, "h w"] | None = None,
    rounds: ArrayLike = ROUNDS,
) -> Float[Array, ""]:
    """Give the bound in nats a pixel, up to a constant. Higher is better.

    `tolerance` is added to the noise's deviation. It lets faint texture and the kernel's own error pass for noise.
    `spread` multiplies that deviation at each pixel. If the view's values went through a curve with that slope, the
    bound includes the change of variables, and so compares with that of the values as they were.
    """
    return learned_slopes(view, kernel, tolerance, spread, rounds).bound


def fit_to_edges(
    view: View, kernel_of: Callable[[Array], Array], start: Array, limits: tuple[Array, Array], tolerance: ArrayLike
) -> Array:
    """Raise the bound over the parameters of ``kernel_of(alpha)``, by a Gauss–Newton step in each round."""
    learner = _Learner(view, jax.eval_shape(kernel_of, start).shape[0], tolerance)
    lower, upper = limits

    def iterate(_: int, carry: tuple[_Belief, Array]) -> tuple[_Belief, Array]:
        belief, alpha = carry
        kernel, jacobian = kernel_of(alpha), jnp.moveaxis(jax.jacfwd(kernel_of)(alpha), 2, 0)
        belief, improve = learner.under(kernel, belief)
        belief = improve(belief)
        cost = least_squares(belief.mean, belief.residual, kernel).penalised(belief.variance)
        descent = jnp.tensordot(jacobian, cost.target - cost.apply(kernel), 2)
        free = ~(((alpha <= lower) & (descent <= 0)) | ((alpha >= upper) & (descent >= 0)))
        curvature = jnp.einsum("aij,bij->ab", jacobian, jax.vmap(cost.apply)(jacobian)) * jnp.outer(free, free)
        curvature += jnp.diag(DAMPING * jnp.diag(curvature) + 1e-12)
        step = OVERSHOOT * matmul(invert(curvature, free), descent)
        step /= jnp.maximum(jnp.abs(jnp.tensordot(step, jacobian, 1)).sum() / LONGEST_STEP, 1.0)
        return belief, jnp.clip(alpha + step, lower, upper)

    return jax.lax.fori_loop(0, ROUNDS, iterate, (learner.first, start))[1]
