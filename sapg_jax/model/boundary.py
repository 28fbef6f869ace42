"""Open boundaries: the image sits in a larger periodic frame whose margin is missing data."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Shape, to_spectrum
from sapg_jax.model.posterior import Observation

BOUNDARIES = ("open", "periodic")
SLACK = 12
"""Margin pixels beyond the kernel's reach, over which the prior joins one border to the opposite one."""


def fast_size(least: int) -> int:
    """Round up to a size with no prime factor above 5. Few sizes qualify, so similar images share code."""
    multiple = 16 if least < 256 else 4
    size = -(-least // multiple) * multiple
    while True:
        rest = size
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return size
        size += multiple


def frame_shape(shape: Shape, support: int, boundary: str) -> Shape:
    """Give the shape that the computation works on."""
    if boundary not in BOUNDARIES:
        raise InputError(f"unknown boundary {boundary!r}: choose from {', '.join(BOUNDARIES)}")
    return shape if boundary == "periodic" else tuple(fast_size(side + support + SLACK) for side in shape)


def _extend(image: Array, size: int, axis: int) -> Array:
    """Append a margin that fades from the reflection of the last rows to that of the first."""
    side = image.shape[axis]
    margin = size - side
    index = np.pad(np.arange(side), margin, mode="symmetric")
    fade = np.sin(np.pi / 2 * (np.arange(margin) + 0.5) / margin) ** 2
    fade = np.expand_dims(fade, [other for other in range(image.ndim) if other != axis])
    leaving, arriving = (jnp.take(image, part, axis=axis) for part in (index[-margin:], index[:margin]))
    return jnp.concatenate([image, leaving + fade.astype(image.dtype) * (arriving - leaving)], axis=axis)


def in_frame(values: Array, frame: Shape, weights: Array | None) -> Observation:
    """Put an image or a volume in the first corner of a frame, whose margin is missing data."""
    if frame != values.shape:
        margins = [(0, size - side) for size, side in zip(frame, values.shape, strict=True)]
        weights = jnp.pad(jnp.ones_like(values) if weights is None else weights, margins)
        for axis, size in enumerate(frame):
            values = _extend(values, size, axis) if size > values.shape[axis] else values
    return Observation(values, to_spectrum(values), weights)


def observe(
    image: Float[ArrayLike, "h w"],
    support: int = 1,
    boundary: str = "periodic",
    weight: Float[ArrayLike, "h w"] | None = None,
) -> Observation:
    """Prepare an image for the samplers and solvers.

    With an open boundary the result is larger than `image`, which occupies its top left corner.

    Parameters
    ----------
    image
        Finite everywhere. At a missing pixel its value is only where the chain starts.
    support
        The width of the kernel, which sets that of the margin.
    weight
        From 0 to 1: pixel i has noise variance σ² / weight_i, so 0 marks a missing pixel.

    Returns
    -------
    Observation
        The image with its margin, its spectrum, and the weights, which are None if every pixel has weight 1.
    """
    values = jnp.asarray(image, dtype=float)
    if values.ndim != 2:
        raise InputError(f"expected one 2-D image, not shape {values.shape}: use jax.vmap for several")
    weights = None if weight is None else jnp.asarray(weight, dtype=float)
    return in_frame(values, frame_shape(values.shape, support, boundary), weights)
