"""What the samplers and the solvers need of a smooth prior, from its gradient alone."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sapg_jax.model.fourier import Frequencies, transfer_function

Gradient = Callable[[Array, Array], Array]

DESCENTS = 12
"""Steps in one call of the prox. Each call starts where the last one ended."""
REACH = 4
"""The curvature is measured as a kernel that reaches this many pixels."""


def prox_by_descent(gradient: Gradient, image: Array, weight: Array, offset: Array) -> tuple[Array, Array]:
    """Approach the prox by Barzilai and Borwein's steps, from `image` + `offset`. A step uphill is not taken."""

    def slope_at(offset: Array) -> Array:
        return offset + gradient(image + offset, weight)

    def descend(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offset, slope, length = carry
        change = (following := slope_at(offset - length * slope)) - slope
        downhill, size = jnp.vdot(slope, slope + following) > 0, jnp.vdot(change, change)
        fitted = jnp.where(size > 0, -length * jnp.vdot(slope, change) / jnp.where(size > 0, size, 1.0), length)
        offset, slope = jnp.where(downhill, offset - length * slope, offset), jnp.where(downhill, following, slope)
        return offset, slope, jnp.clip(fitted, length / 100, 1.0)

    offset = jax.lax.fori_loop(0, DESCENTS, descend, (offset, slope_at(offset), jnp.ones((), image.dtype)))[0]
    return image + offset, offset


def curvature_at_zero(
    gradient: Gradient, otherwise: Callable[[Array, Frequencies], Array], theta: Array, grid: Frequencies
) -> Array:
    """Give the spectrum of the prior's curvature at a blank image, or the one `otherwise` if it has none there."""
    impulse = jnp.pad(jnp.ones((1,) * len(grid)), REACH)
    try:
        kernel = jax.jvp(lambda image: gradient(image, theta), (0 * impulse,), (impulse,))[1]
    except (TypeError, ValueError):  # the prior is written for images of one shape
        return otherwise(theta, grid)
    symbol = transfer_function(jnp.nan_to_num(kernel), grid, symmetric=True)
    # Rounding must not give a prior that ignores the mean a hold on it, nor leave a low frequency with none.
    floor = 1e-6 * jnp.max(symbol)
    symbol = jnp.where((grid.laplacian > 0) | (symbol > floor), jnp.maximum(symbol, floor), 0.0)
    return jnp.where(floor > 0, symbol, otherwise(theta, grid))
