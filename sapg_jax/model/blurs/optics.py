"""Diffraction by a circular pupil: the Airy pattern, and a pupil with low-order Zernike aberrations.

The aberrations are normalised as in [1]_, so each coefficient is a phase error in radians RMS.

References
----------
.. [1] R. J. Noll, "Zernike polynomials and atmospheric turbulence", Journal of the Optical Society of America
   66(3), 207-211, 1976.
"""

from itertools import product

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.model.blurs.family import BlurFamily, offsets

FIRST_ZERO = 3.8317060
"""The first zero of the Bessel function J₁, which places the first dark ring."""
FWHM_PER_RADIUS = 0.8436654
FAR_FIELD = 10.0
"""Past this argument J₁ follows its asymptotic series to 1e-4; below it, the quadrature is exact to 1e-7."""
QUADRATURE_NODES = 12
LARGEST_ABERRATION = 1.5
"""In radians RMS. Beyond it the pattern is that of geometric optics, and the disc family is the better fit."""


def _jinc(x: Array) -> Array:
    """Compute 2 J₁(x) / x."""
    angles = np.arange(1, QUADRATURE_NODES + 1, dtype=np.float32) * np.float32(np.pi / (QUADRATURE_NODES + 1))
    weights = 2 * np.sin(angles) ** 2 / (QUADRATURE_NODES + 1)
    near = jnp.cos(x[..., None] * np.cos(angles)[None, None, :]) @ weights
    z = jnp.maximum(x, FAR_FIELD)
    phase = z - 3 * np.pi / 4
    series = (1 + 15 / (128 * z**2)) * jnp.cos(phase) - 3 / (8 * z) * jnp.sin(phase)
    return jnp.where(x < FAR_FIELD, near, 2 * jnp.sqrt(2 / (np.pi * z)) * series / z)


def _airy(alpha: Array, support: int) -> Array:
    return _jinc(FIRST_ZERO / alpha[0] * np.hypot(*offsets(support))) ** 2


def _pupil(samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the pupil's coordinates, its soft-edged aperture and its Zernike modes, in Noll's normalisation."""
    axis = (np.arange(samples) + 0.5) * 2.1 / samples - 1.05
    x, y = np.meshgrid(axis, axis)
    r2 = x**2 + y**2
    aperture = np.clip((1 - np.sqrt(r2)) / (axis[1] - axis[0]) + 0.5, 0, 1)
    # Coma has the tilt that keeps the centroid on the centre, so that the restored image is not shifted.
    coma = np.sqrt(8) * (3 * r2 - 3)
    modes = [
        np.sqrt(3) * (2 * r2 - 1),
        np.sqrt(6) * (x**2 - y**2),
        np.sqrt(6) * 2 * x * y,
        coma * x,
        coma * y,
        np.sqrt(5) * (6 * r2**2 - 6 * r2 + 1),
    ]
    return axis.astype(np.float32), aperture.astype(np.float32), np.stack(modes, axis=-1).astype(np.float32)


def _zernike(alpha: Array, support: int) -> Array:
    # With this many samples the pattern's aliases stay off the support for every radius in the box.
    axis, aperture, modes = _pupil(max(40, 3 * support // 2))
    field = aperture * jnp.exp(1j * (modes @ alpha[1:]))
    right, up = offsets(support)
    to_rows = jnp.exp(-1j * FIRST_ZERO / alpha[0] * (up * axis[None, :]))
    to_columns = jnp.exp(-1j * FIRST_ZERO / alpha[0] * (axis[:, None] * right))
    amplitude = to_rows @ field @ to_columns
    return amplitude.real**2 + amplitude.imag**2


def _zernike_grid(support: int) -> np.ndarray:
    """List the α that the starting search tries: each radius and defocus, with a few astigmatisms and comas.

    No candidate has zero coma. The derivative of |H| with respect to coma vanishes there, so the search could not
    move away from it.
    """
    radii = np.geomspace(1.4, min(max(support / 3, 1.5), 12.0), 9)
    astigmatisms = [(0, 0), (0.3, 0), (-0.3, 0), (0, 0.3), (0, -0.3)]
    comas = [(0.06, 0.04), (0.35, 0.02), (0.02, 0.35), (0.25, 0.25), (0.25, -0.25)]
    rows = product(radii, (0.05, 0.3, 0.55, 0.8, 1.1), astigmatisms, comas)
    return np.array([(radius, defocus, *astigmatism, *coma, 0) for radius, defocus, astigmatism, coma in rows])


def _positive_defocus(alpha: np.ndarray) -> np.ndarray:
    """Negating all the even aberrations together leaves the pattern unchanged."""
    return alpha * np.array([1, -1, -1, -1, 1, 1, -1]) if alpha[1] < 0 else alpha


AIRY = BlurFamily(
    "airy",
    ("radius",),
    _airy,
    lambda support: ((1.0,), (min(2.0 * support, 40.0),)),
    symmetric=True,
    fwhm=lambda alpha: (FWHM_PER_RADIUS * float(alpha[0]),) * 2,
)
ZERNIKE = BlurFamily(
    "zernike",
    ("radius", "defocus", "astigmatism_0", "astigmatism_45", "coma_x", "coma_y", "spherical"),
    _zernike,
    lambda support: (
        (1.2, *(-LARGEST_ABERRATION,) * 6),
        (min(max(support / 2, 1.5), 20.0), *(LARGEST_ABERRATION,) * 6),
    ),
    grid=_zernike_grid,
    restraint=(0.0, 0.003, 0.02, 0.02, 0.03, 0.03, 0.03),
    canonical=_positive_defocus,
)
