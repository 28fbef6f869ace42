"""The prior for fluorescence: a volume is the square of a smooth field, on an even background.

Its variable is that field u, as the adaptive prior's is the filtered image. So the volume is never negative, dark
places stay flat, and bright ones may vary by more. θ weighs the squared curvature of u within the planes, and across
them. Two weights serve voxels of any shape. With first differences, this would be the roughness of [1]_.

A smooth prior would spread a source that is smaller than a voxel, so it lets go of what stays sharp in spite of it.

References
----------
.. [1] I. J. Good and R. A. Gaskins, "Nonparametric roughness penalties for probability densities", Biometrika
   58(2), 255-277, 1971.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sapg_jax.model.fourier import Frequencies, frequencies, to_image, to_spectrum
from sapg_jax.model.priors.prior import Prior

POINT_LIKE = 2.0
"""The squared curvature for each unit of light from which a source is a point. A Gaussian spot of σ = 1 px has a
quarter of this, and a single voxel ten times it."""
RELEASE = 4
"""The power with which the prior's hold falls beyond that."""
TAPS = (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)

Volume = Float[Array, "d h w"]


def _wrapped(field: Volume, widths: tuple[int, int, int]) -> Volume:
    """Pad a field with its opposite faces. Left to itself, XLA would pad again for each neighbour that is read."""
    return jax.lax.optimization_barrier(jnp.pad(field, [(width, width) for width in widths], mode="wrap"))


def _within(field: Volume) -> Volume:
    return (
        field[:, 2:, 1:-1] + field[:, :-2, 1:-1] + field[:, 1:-1, 2:] + field[:, 1:-1, :-2] - 4 * field[:, 1:-1, 1:-1]
    )


def _across(field: Volume) -> Volume:
    return field[2:] + field[:-2] - 2 * field[1:-1]


def curvatures(root: Volume) -> tuple[Volume, Volume]:
    """Give the Laplacian within each plane, and the second difference across the planes."""
    padded = _wrapped(root, (1, 1, 1))
    return _within(padded[1:-1]), _across(padded[:, 1:-1, 1:-1])


def roughness_gradient(root: Volume, theta: Array, hold: Volume | float = 1.0) -> Volume:
    """Give the gradient of θ·g, where each voxel's term is weighted by the prior's `hold` on it."""
    padded = _wrapped(root, (2, 2, 2))
    within, across = _within(padded[2:-2]), _across(padded[:, 2:-2, 2:-2])
    hold = _wrapped(jnp.broadcast_to(hold, root.shape), (1, 1, 1))
    return 2 * (theta[0] * _within(hold[1:-1] * within) + theta[1] * _across(hold[:, 1:-1, 1:-1] * across))


def nearby(field: Volume) -> Volume:
    """Average over about the size of a focus."""
    field = _wrapped(field, (2, 2, 2))
    for axis in range(3):
        side = field.shape[axis] - 4
        parts = (tap * jax.lax.slice_in_dim(field, k, k + side, axis=axis) for k, tap in enumerate(TAPS))
        field = jax.lax.optimization_barrier(sum(parts, start=jnp.zeros(())))
    return field


def hold_on(root: Volume, faint: Array) -> Volume:
    """Give 1 where the volume is smooth or is no brighter than `faint`, and nearly 0 around a point."""
    sharpness = nearby(curvatures(root)[0] ** 2) / (nearby(root**2) + faint)
    return 1 / (1 + (sharpness / POINT_LIKE) ** RELEASE)


def _precision(theta: Array, grid: Frequencies) -> Array:
    axial, vertical, horizontal = grid.laplacians
    return 2 * (theta[0] * (vertical + horizontal) ** 2 + theta[1] * axial**2)


def _prox(root: Volume, weight: Array, dual: tuple) -> tuple[Volume, tuple]:
    return to_image(to_spectrum(root) / (1 + _precision(weight, frequencies(root.shape))), root.shape), dual


FLUORESCENCE = Prior(
    "fluorescence",
    lambda root: jnp.stack([jnp.sum(part**2) for part in curvatures(root)]),
    _prox,
    lambda _: (),
    roughness_gradient,
    _precision,
    degree=None,
    dimension=lambda shape: shape[0] * shape[1] * shape[2] - 1,
    theta_shape=(2,),
    restorer="fluorescence",
)
