"""Periodic forward differences, the operator D inside total variation."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Field = tuple[Float[Array, "h w"], Float[Array, "h w"]]
"""The vertical and the horizontal component. Two arrays fuse better than one with an axis of length 2."""


def differences(image: Float[Array, "h w"]) -> Field:
    """Return Dx: each pixel's difference to the next one down, and to the next one on the right."""
    return jnp.roll(image, -1, 0) - image, jnp.roll(image, -1, 1) - image


def differences_adjoint(field: Field) -> Float[Array, "h w"]:
    """Return the image that Dᵀ makes of a field, which is the field's negative divergence."""
    down, across = field
    return jnp.roll(down, 1, 0) - down + jnp.roll(across, 1, 1) - across
