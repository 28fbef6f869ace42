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
from sapg_jax.model.fourier import frequencies, transfer_function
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


def _learner(
    view: View, support: int, tolerance: ArrayLike, spread: Array | None = None
) -> tuple[_Belief, Callable[[_Belief, Array], _Belief]]:
    """Give the first belief about the slopes, and the function that improves one under a kernel."""
    frame = frame_for(view.image.shape, support)
    image, seen, noise = framed(view, frame)
    observed, seen, loudness = slopes(image), seen_slopes(seen), jnp.ones(())
    if spread is not None:
        spread = framed(view._replace(image=spread), frame).image
        loudness = (spread[None] + slopes(spread) / 2) ** 2
    sigma2 = loudness * (tolerance**2 + 2 * noise**2)

    def improve(belief: _Belief, kernel: Array) -> _Belief:
        transfer, precision = transfer_function(kernel, frequencies(frame))[None], belief.precision
        energy, sureness = jnp.sum(kernel**2), 1 / sigma2
        if spread is not None:  # a slope is measured by all the pixels that its light reaches
            reach = jnp.conj(transfer_function(kernel**2 / energy, frequencies(frame)))[None]
            sureness = jnp.maximum(jnp.fft.irfft2(reach * jnp.fft.rfft2(sureness), frame), jnp.min(sureness))

        def blur(values: Array) -> Array:
            return seen * jnp.fft.irfft2(transfer * jnp.fft.rfft2(values), frame)

        def back(values: Array) -> Array:
            return jnp.fft.irfft2(jnp.conj(transfer) * jnp.fft.rfft2(values / sigma2), frame)

        mean, residual = conjugate_gradients(
            blur,
            belief.mean,
            seen * observed - blur(belief.mean),
            SOLVER_STEPS,
            precondition=lambda descent: descent / (precision + TYPICAL_RESPONSE * sureness),
            descent=lambda mean, residual: back(residual) - precision * mean,
            curvature=lambda direction, blurred: jnp.sum(blurred**2 / sigma2) + jnp.sum(precision * direction**2),
        )
        gain = energy * sureness
        cost = jnp.sum(residual**2 / sigma2 + precision * mean**2 + seen * jnp.log1p(gain / precision))
        variance = 1 / (gain + precision)
        return _Belief(mean, 1 / (mean**2 + variance), residual, jnp.sum(seen * variance), -cost / (seen.sum() + 1))

    zero = jnp.zeros(())
    return _Belief(observed, jnp.full_like(observed, FIRST_PRECISION) / loudness, observed, zero, zero), improve


def edge_bound(
    view: View, kernel: Float[Array, "s s"], tolerance: ArrayLike, spread: Float[Array, "h w"] | None = None
) -> Float[Array, ""]:
    """Give the bound in nats a pixel, up to a constant. Higher is better.

    `tolerance` is added to the noise's deviation. It lets faint texture and the kernel's own error pass for noise.
    `spread` multiplies that deviation at each pixel. If the view's values went through a curve with that slope, the
    bound includes the change of variables, and so compares with that of the values as they were.
    """
    first, improve = _learner(view, len(kernel), tolerance, spread)
    return jax.lax.fori_loop(0, ROUNDS, lambda _, belief: improve(belief, kernel), first).bound


def fit_to_edges(
    view: View, kernel_of: Callable[[Array], Array], start: Array, limits: tuple[Array, Array], tolerance: ArrayLike
) -> Array:
    """Raise the bound over the parameters of ``kernel_of(alpha)``, by a Gauss–Newton step in each round."""
    first, improve = _learner(view, jax.eval_shape(kernel_of, start).shape[0], tolerance)
    lower, upper = limits

    def iterate(_: int, carry: tuple[_Belief, Array]) -> tuple[_Belief, Array]:
        belief, alpha = carry
        kernel, jacobian = kernel_of(alpha), jnp.moveaxis(jax.jacfwd(kernel_of)(alpha), 2, 0)
        belief = improve(belief, kernel)
        cost = least_squares(belief.mean, belief.residual, kernel)
        cost = cost._replace(spectrum=cost.spectrum + belief.variance)
        descent = jnp.tensordot(jacobian, cost.target - cost.apply(kernel), 2)
        free = ~(((alpha <= lower) & (descent <= 0)) | ((alpha >= upper) & (descent >= 0)))
        curvature = jnp.einsum("aij,bij->ab", jacobian, jax.vmap(cost.apply)(jacobian)) * jnp.outer(free, free)
        curvature += jnp.diag(DAMPING * jnp.diag(curvature) + 1e-12)
        step = OVERSHOOT * jnp.linalg.solve(curvature, free * descent)
        step /= jnp.maximum(jnp.abs(jnp.tensordot(step, jacobian, 1)).sum() / LONGEST_STEP, 1.0)
        return belief, jnp.clip(alpha + step, lower, upper)

    return jax.lax.fori_loop(0, ROUNDS, iterate, (first, start))[1]
