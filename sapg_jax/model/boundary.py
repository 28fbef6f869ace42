"""Open boundaries: the image sits in a larger periodic frame whose margin is missing data."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Shape, frequencies, to_image, to_spectrum
from sapg_jax.model.posterior import Observation

BOUNDARIES = ("open", "periodic")
SLACK = 12
"""Margin pixels beyond the kernel's reach, over which the prior joins one border to the opposite one."""
FILL_WIDTHS, FILL_DOUBT = (32.0, 16.0, 8.0, 4.0, 2.0, 0.8), 0.02
"""Holes are filled with averages over these widths in turn. The last guess counts as this share of the neighbours."""
MOST_CHANNELS = 4
"""A last axis of at most this length is taken for colour, and not for that of a volume or a stack."""


def fast_size(least: int, grain: int = 16) -> int:
    """Round up to a size with no prime factor above 5. Few sizes qualify, so similar images share code."""
    multiple = grain if least < 256 else 4
    size = -(-least // multiple) * multiple
    while True:
        rest = size
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return size
        size += multiple


def frame_shape(shape: Shape, support: int | Shape, boundary: str) -> Shape:
    """Give the shape that the computation works on."""
    if boundary not in BOUNDARIES:
        raise InputError(f"unknown boundary {boundary!r}: choose from {', '.join(BOUNDARIES)}")
    if boundary == "periodic":
        return shape
    # A margin is much of a volume, so it has no slack. Along an axis of length 1 the scene is taken not to change.
    slack, grain = (0, 4) if len(shape) == 3 else (SLACK, 16)
    return tuple(
        fast_size(int(padded) + slack, grain) if side > 1 else 1
        for side, padded in zip(shape, np.add(shape, support), strict=True)
    )


def _extend(image: Any, size: int, axis: int) -> Any:
    """Append a margin that fades from the reflection of the last rows to that of the first."""
    side, xp = image.shape[axis], image.__array_namespace__()
    margin = size - side
    index = np.pad(np.arange(side), margin, mode="symmetric")
    fade = np.sin(np.pi / 2 * (np.arange(margin) + 0.5) / margin) ** 2
    fade = np.expand_dims(fade, [other for other in range(image.ndim) if other != axis])
    leaving, arriving = (xp.take(image, part, axis=axis) for part in (index[-margin:], index[:margin]))
    return xp.concatenate([image, leaving + fade.astype(image.dtype) * (arriving - leaving)], axis=axis)


def in_frame(values: Any, frame: Shape, weights: Any, transform: Callable[[Any], Any] = to_spectrum) -> Observation:
    """Put an image or a volume in the first corner of a frame, whose margin is missing data.

    NumPy's arrays stay in NumPy, and with a `transform` that does too, nothing is compiled.
    """
    if frame != values.shape:
        xp = values.__array_namespace__()
        margins = [(0, size - side) for size, side in zip(frame, values.shape, strict=True)]
        weights = xp.pad(xp.ones_like(values) if weights is None else weights, margins)
        for axis, size in enumerate(frame):
            values = _extend(values, size, axis) if size > values.shape[axis] else values
    return Observation(values, transform(values), weights)


def framed(image: Array, support: int | Shape, boundary: str, weight: Array | None) -> Observation:
    """Put an image whose holes are filled already in the frame that its boundary needs."""
    return in_frame(image, frame_shape(image.shape, support, boundary), weight)


def without_hidden(values: Array, weight: Array | None) -> Array:
    """Replace what lies under a weight of zero by a smooth guess from the pixels around it."""
    if weight is None:
        return values
    seen, laplacian = weight > 0, frequencies(values.shape).laplacian
    mean = jnp.sum(jnp.where(seen, values, 0.0)) / jnp.maximum(jnp.sum(seen), 1)
    spectra = to_spectrum(jnp.where(seen, values - mean, 0.0)), to_spectrum(seen.astype(values.dtype))

    def finer(guess: Array, width: Array) -> tuple[Array, None]:
        sums, share = (to_image(jnp.exp(-(width**2) / 2 * laplacian) * part, values.shape) for part in spectra)
        return (sums + FILL_DOUBT * guess) / (share + FILL_DOUBT), None

    return jnp.where(seen, values, mean + jax.lax.scan(finer, jnp.zeros_like(values), jnp.array(FILL_WIDTHS))[0])


def checked_image(image: ArrayLike, weight: ArrayLike | None) -> tuple[Array, Array | None]:
    """Give a line, a plane or a volume and its weights as arrays, with the hidden pixels filled in."""
    values = jnp.asarray(image, dtype=float)
    if not 1 <= values.ndim <= 3 or (values.ndim == 3 and values.shape[-1] <= MOST_CHANNELS):
        raise InputError(f"expected one line, plane or volume, not shape {values.shape}: use jax.vmap for several")
    weights = None if weight is None else jnp.asarray(weight, dtype=float)
    if weights is not None and weights.shape != values.shape:
        raise InputError(f"the weight has shape {weights.shape}, but the image has {values.shape}")
    return without_hidden(values, weights), weights


def observe(
    image: Float[ArrayLike, "h w"],
    support: int | Shape = 1,
    boundary: str = "periodic",
    weight: Float[ArrayLike, "h w"] | None = None,
) -> Observation:
    """Prepare an image for the samplers and solvers.

    With an open boundary the result is larger than `image`, which occupies its top left corner.

    Parameters
    ----------
    image
        A line, a plane or a volume. What lies under a weight of 0 does not matter.
    support
        The width of the kernel, or its shape, which sets the margin.
    weight
        From 0 to 1: pixel i has noise variance σ² / weight_i, so 0 marks a missing pixel.

    Returns
    -------
    Observation
        The image with its margin, its spectrum, and the weights, which are None if every pixel has weight 1.
    """
    values, weights = checked_image(image, weight)
    return framed(values, support, boundary, weights)
