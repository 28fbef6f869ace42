"""The `Prior` record, for a density exp(−θ·g(x)) / Z(θ), and a way to make one from g and its proximal operator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Frequencies, Shape
from sapg_jax.model.priors.smooth import curvature_at_zero, prox_by_descent

SMOOTHING = 0.05
"""The whitened sampler rounds a kink of g over this fraction of the prior's own scale."""


class Split(NamedTuple):
    """Writes g(x) as ψ(Kx) with K circulant, for ADMM.

    `apply` and `adjoint` are K and Kᵀ, `symbol` gives |K|² on a grid, and ``shrink(Kx, weight)`` is the prox
    of weight·ψ.
    """

    apply: Callable[[Array], Any]
    adjoint: Callable[[Any], Array]
    symbol: Callable[[Frequencies], Array]
    shrink: Callable[[Any, Array], Any]


@dataclass(frozen=True)
class Prior:
    """A convex regulariser g, with the functions that samplers and solvers need. `custom_prior` makes one.

    Attributes
    ----------
    name
        What results and messages call the prior.
    value
        ``value(image)`` is g(x), with the shape of θ.
    prox
        ``prox(image, weight, dual)`` returns the proximal operator of weight·g at `image`, and a new `dual`.
        `dual` is the state that lets an iterative solver start where its last call ended.
    init_dual
        ``init_dual(image)`` returns the `dual` for the first call of `prox`.
    gradient
        ``gradient(image, theta)`` is the gradient of θ·g, with its kinks rounded.
    precision
        ``precision(theta, grid)`` is the spectrum of a Gaussian that resembles the prior. It is only used
        as a preconditioner, so a poor match slows a run but does not change what it converges to.
    degree
        The degree of homogeneity of g, or of each of its terms. None if Z(θ) has no closed form.
    dimension
        ``dimension(shape)`` counts the coordinates that g, or each of its terms, acts on.
    theta_shape
        ``()`` for one weight, ``(k,)`` for k.
    split
        g written as ψ(Kx), which lets the MAP solver avoid an inner iteration. If None, the solver uses `prox`.
    shift_invariant
        Whether adding a constant to the image leaves g unchanged.
    filter_terms
        The length of β. If it is positive the prior is θ·g(Wx), with the filter W estimated too.
    known_spectrum
        Whether `precision` is the scene's true spectrum, so that the starting search must not fit a slope.
    restorer
        The name of the restorer that suits the prior: ``"map"``, or ``"sources"`` for points.
    denoiser
        The function that the prior was made from, by `denoiser_prior`. Its `prox` takes a weight without θ.
    error_scale
        The factor on the standard errors of α, for the bias that comes of real scenes not obeying the prior.
    """

    name: str
    value: Callable[[Array], Array]
    prox: Callable[[Array, Array, Any], tuple[Array, Any]]
    init_dual: Callable[[Array], Any]
    gradient: Callable[[Array, Array], Array]
    precision: Callable[[Array, Frequencies], Array]
    degree: float | tuple[float, ...] | None
    dimension: Callable[[Shape], Any]
    theta_shape: tuple[int, ...] = ()
    split: Split | None = None
    shift_invariant: bool = False
    filter_terms: int = 0
    known_spectrum: bool = False
    restorer: str = "map"
    denoiser: Callable[[Array, Array], Array] | None = None
    error_scale: float = 1.0

    @property
    def exponent(self) -> np.ndarray:
        """The degree of homogeneity q of each term, or 1 if there is none. θ has the image's units to the power −q."""
        degree = np.asarray(1.0 if self.degree is None else self.degree, dtype=np.float32)
        return np.resize(degree, self.theta_shape)

    def log_normaliser(self, theta: Array, shape: Shape) -> Array:
        """Return the scalar log Z(θ) for an image of this `shape`, up to a constant that does not depend on θ.

        A prior whose `degree` is None has no closed form for it, and raises `InputError`.
        """
        if self.degree is None:
            raise InputError(
                f"prior {self.name!r} has no closed-form normaliser: use two_chains (Algorithm 2) to estimate θ"
            )
        return -jnp.sum(np.asarray(self.dimension(shape), dtype=np.float32) / self.exponent * jnp.log(theta))


def custom_prior(
    value: Callable[[Array], Array],
    prox: Callable[[Array, Array], Array] | None = None,
    *,
    degree: float | Sequence[float] | None = None,
    terms: int | None = None,
    dimensions: Sequence[int] | None = None,
    name: str = "custom",
) -> Prior:
    """Make a prior from a convex regulariser's value, and its proximal operator unless it is smooth.

    Parameters
    ----------
    value
        ``value(image)``: a scalar, or one value for each of the `terms`.
    prox
        ``prox(image, weight)`` minimises weight·g(u) + ‖u − image‖² / 2. `weight` has the shape of θ. Leave it out
        if g is smooth: its gradient then comes from `jax.grad`.
    degree
        q, if g(cx) = c^q g(x) for all c > 0. Without it, θ is estimated with a second chain: see `two_chains`.
    terms
        The length of θ, if it is a vector.
    dimensions
        For a vector θ whose terms act on separate coordinates, how many each acts on. Only then does Z(θ)
        have a closed form: without `dimensions`, a vector θ needs the second chain whatever its `degree`.
    name
        What results and messages call the prior.

    Returns
    -------
    Prior
        A prior for `Model` or `deconvolve`. With a `prox`, its gradient is that of the Moreau envelope of θ·g.

    Examples
    --------
    >>> ridge = custom_prior(lambda x: (x**2).sum() / 2, lambda x, weight: x / (1 + weight), degree=2)
    >>> float(ridge.value(jnp.ones((2, 2))))
    2.0
    """
    theta_shape = () if terms is None else (terms,)
    if degree is not None and (np.any(np.asarray(degree) <= 0) or np.shape(degree) not in ((), theta_shape)):
        raise InputError(f"the degree of prior {name!r} must be positive: one value, or one for each term")
    if dimensions is not None and np.shape(dimensions) != theta_shape:
        raise InputError(f"prior {name!r} needs one dimension for each of its terms")
    exponent = np.broadcast_to(np.asarray(1.0 if degree is None else degree, dtype=np.float32), theta_shape)

    def variance(theta: Array) -> Array:
        return jnp.min(theta ** (-2 / exponent))

    def white(theta: Array, grid: Frequencies) -> Array:
        return jnp.ones_like(grid.laplacian) / variance(theta)

    if prox is None:
        gradient = jax.grad(lambda image, theta: jnp.sum(theta * value(image)))
        parts = (
            partial(prox_by_descent, gradient),
            jnp.zeros_like,
            gradient,
            partial(curvature_at_zero, gradient, white),
        )
    else:

        def envelope_gradient(image: Array, theta: Array) -> Array:
            smoothing = SMOOTHING * variance(theta)
            return (image - prox(image, smoothing * theta)) / smoothing

        parts = lambda image, weight, dual: (prox(image, weight), dual), lambda _: (), envelope_gradient, white

    if degree is None or (terms is not None and dimensions is None):
        closed_form = None
    else:
        closed_form = float(exponent) if terms is None else tuple(exponent.tolist())
    return Prior(
        name,
        value,
        *parts,
        closed_form,
        lambda shape: math.prod(shape) if dimensions is None else dimensions,
        theta_shape,
    )
