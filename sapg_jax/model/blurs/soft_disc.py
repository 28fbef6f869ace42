"""The defocus of a real lens: a disc with a soft edge, which is seldom evenly lit.

Diffraction and the sensor soften its edge. Spherical aberration brightens its rim, and away from the middle of the
frame coma and vignetting make one side brighter than the other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.model.blurs.family import BlurFamily, offsets

PIXEL_EDGE = 0.2
"""The scale, in pixels, of the logistic edge that the pixels' own area gives any disc."""
SOFTEST, STEEPEST, BRIGHTEST_RIM = 0.5, 1.5, 1.5


def _soft_disc(alpha: Array, support: int) -> Array:
    radius, softness, tilt_right, tilt_up, rim = alpha
    right, up = offsets(support)
    distance = np.hypot(right, up)
    # A logistic edge rises from a tenth to nine tenths over 4.4 times its scale.
    edge = jax.nn.sigmoid((radius - distance) / (PIXEL_EDGE + softness * radius / 4.4))
    lighting = (tilt_right * right + tilt_up * up) / jnp.maximum(distance, radius)
    return edge * jnp.exp(lighting + rim * jnp.minimum(distance / radius, 1) ** 2)


def _box(support: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return (0.5, 0.0, -STEEPEST, -STEEPEST, 0.0), (max(support / 2, 0.6), SOFTEST, STEEPEST, STEEPEST, BRIGHTEST_RIM)


def _grid(support: int) -> np.ndarray:
    """List the α that the spectral search tries. A spectrum cannot tell which side is the brighter."""
    return np.array([(radius, 0.1, 0, 0, 0) for radius in np.geomspace(0.6, max(support / 2, 0.7), 64)])


SOFT_DISC = BlurFamily(
    "soft-disc",
    ("radius", "softness", "tilt_right", "tilt_up", "rim"),
    _soft_disc,
    _box,
    grid=_grid,
    fwhm=lambda alpha: (2 * float(alpha[0]),) * 2,
)
