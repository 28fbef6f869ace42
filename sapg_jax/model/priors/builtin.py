"""Quadratic and pixelwise priors, and the table of priors by name."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import frequencies, to_image, to_spectrum
from sapg_jax.model.priors.prior import Prior, Split, custom_prior
from sapg_jax.model.priors.variation import (
    adaptive_total_variation,
    anisotropic_total_variation,
    differences,
    differences_adjoint,
    squared_length,
    total_variation,
)
from sapg_jax.same import same_for_equal

BISECTIONS = 30
"""This many halvings locate a root to the precision of float32."""


def _soft_threshold(image: Array, threshold: Array) -> Array:
    return image - jnp.clip(image, -threshold, threshold)


@same_for_equal
def l1(regions: np.ndarray | None = None) -> Prior:
    """Make the prior that sums the absolute values of the pixels, which favours sparse images.

    Parameters
    ----------
    regions
        An image of integer labels from 0 to k − 1, to give each region its own weight. Since the regions do not
        overlap, the normaliser Z(θ) still has a closed form.

    Returns
    -------
    Prior
        The prior named ``"l1"``. With `regions`, its θ is a vector of k weights.
    """
    if regions is None:
        return custom_prior(lambda image: jnp.sum(jnp.abs(image)), _soft_threshold, degree=1, name="l1")
    labels = np.asarray(regions)
    if labels.dtype.kind not in "iu" or labels.min() < 0 or not np.all(np.bincount(labels.ravel())):
        raise InputError("regions must be integer labels from 0 up, with none left out")
    sizes = np.bincount(labels.ravel()).tolist()
    return custom_prior(
        lambda image: jax.ops.segment_sum(jnp.abs(image).ravel(), labels.ravel(), len(sizes)),
        lambda image, weight: _soft_threshold(image, jnp.asarray(weight)[labels]),
        degree=1,
        terms=len(sizes),
        dimensions=sizes,
        name="l1",
    )


@same_for_equal
def power_norm(degree: float) -> Prior:
    """Make the prior Σ |x|^q / q over the pixels, where q is `degree` and at least 1.

    Returns
    -------
    Prior
        The prior named ``"power"``. Its proximal operator is computed by bisection.
    """
    if not degree >= 1:
        raise InputError(f"a power of {degree} is not convex: the degree must be at least 1")

    def prox(image: Array, weight: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            above = middle + weight * middle ** (degree - 1) > jnp.abs(image)
            return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

        low, _ = jax.lax.fori_loop(0, BISECTIONS, halve, (jnp.zeros_like(image), jnp.abs(image)))
        return jnp.sign(image) * low

    return custom_prior(lambda x: jnp.sum(jnp.abs(x) ** degree) / degree, prox, degree=degree, name="power")


@same_for_equal
def quadratic(*, on_differences: bool = True) -> Prior:
    """Make a Gaussian prior, under which the posterior is Gaussian and the marginal likelihood has a closed form.

    Returns
    -------
    Prior
        ‖Dx‖² / 2 on the image's differences Dx, or ‖x‖² / 2 on its pixels if `on_differences` is false.
    """
    if not on_differences:
        ridge = custom_prior(lambda x: jnp.sum(x**2) / 2, lambda x, w: x / (1 + w), degree=2, name="ridge")
        return replace(ridge, gradient=lambda image, theta: theta * image)

    def prox(image: Array, weight: Array) -> Array:
        return to_image(to_spectrum(image) / (1 + weight * frequencies(image.shape).laplacian), image.shape)

    def value(image: Array) -> Array:
        return jnp.sum(squared_length(differences(image))) / 2

    return replace(
        custom_prior(value, prox, degree=2, name="quadratic"),
        gradient=lambda image, theta: theta * differences_adjoint(differences(image)),
        precision=lambda theta, grid: theta * grid.laplacian,
        dimension=lambda shape: math.prod(shape) - 1,
        split=Split(
            differences,
            differences_adjoint,
            lambda grid: grid.laplacian,
            lambda field, weight: tuple(component / (1 + weight) for component in field),
        ),
        shift_invariant=True,
    )


POINTS = replace(quadratic(on_differences=False), name="points", known_spectrum=True, restorer="sources")
"""The prior for star fields. Point sources at random positions have a flat spectrum, and so does this Gaussian."""

PRIORS = {
    prior.name: prior
    for prior in (
        adaptive_total_variation(),
        total_variation(),
        POINTS,
        anisotropic_total_variation(),
        l1(),
        quadratic(),
    )
}


def named_prior(name: str | Prior) -> Prior:
    """Return the built-in prior of this name. If `name` is already a prior, it is returned unchanged."""
    if isinstance(name, Prior):
        return name
    if not isinstance(name, str) or name not in PRIORS:
        raise InputError(f"unknown prior {name!r}: choose from {', '.join(PRIORS)}; deconvolve also takes auto")
    return PRIORS[name]
