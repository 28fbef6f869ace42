"""The built-in blur families.

The Gaussian, Laplace and Moffat families have the parameters of [1]_. Moffat's profile comes from [2]_. Angles are
in degrees, anticlockwise from the horizontal, with row 0 on top.

References
----------
.. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
   deconvolution: a stochastic approximation approach", arXiv:2403.04536.
.. [2] A. F. J. Moffat, "A theoretical investigation of focal stellar images in the photographic emulsion and
   application to photographic photometry", Astronomy and Astrophysics 3, 455, 1969.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.blurs import microscope, volume
from sapg_jax.model.blurs.family import FWHM_PER_SIGMA, HALF_TURN, BlurFamily, offsets
from sapg_jax.model.blurs.optics import AIRY, ZERNIKE
from sapg_jax.model.blurs.soft_disc import SOFT_DISC
from sapg_jax.model.fourier import Shape
from sapg_jax.optics import MICROSCOPE_NAMES, checked_optics, of_channel, require_optics

SUBPIXELS = 3
"""The number of samples along each side of a pixel, used to measure how much of it a disc covers."""


def _flattest(support: int) -> float:
    """Give the inverse width below which a kernel is as good as constant on its support."""
    return max(0.5 / support, 0.04)


def _gaussian(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    return jnp.exp(-((alpha[0] * right) ** 2) / 2) * jnp.exp(-((alpha[1] * up) ** 2) / 2)


def _laplace(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    return jnp.exp(-alpha[0] * np.abs(right)) * jnp.exp(-alpha[0] * np.abs(up))


def _moffat(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    return jnp.exp(-(alpha[1] + 2) / 2 * jnp.log1p(alpha[0] ** 2 * (right**2 + up**2) / alpha[1]))


def _moffat_fwhm(alpha: np.ndarray) -> tuple[float, float]:
    width = float(2 * np.sqrt(alpha[1] * (2 ** (2 / (alpha[1] + 2)) - 1)) / alpha[0])
    return width, width


def _elliptical(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    cos, sin = jnp.cos(jnp.radians(alpha[2])), jnp.sin(jnp.radians(alpha[2]))
    along, across = right * cos + up * sin, up * cos - right * sin
    return jnp.exp(-((along / alpha[0]) ** 2 + (across / alpha[1]) ** 2) / 2)


def _elliptical_fwhm(alpha: np.ndarray) -> tuple[float, float]:
    cos, sin = np.cos(np.radians(alpha[2])), np.sin(np.radians(alpha[2]))
    major, minor = FWHM_PER_SIGMA * alpha[:2]
    return float(np.hypot(major * cos, minor * sin)), float(np.hypot(major * sin, minor * cos))


def _major_axis_first(alpha: np.ndarray) -> np.ndarray:
    angle = alpha[2] + (HALF_TURN / 2 if alpha[1] > alpha[0] else 0.0)
    return np.array([alpha[:2].max(), alpha[:2].min(), angle % HALF_TURN])


def _disc(alpha: Array, support: int) -> Array:
    right, up = offsets(support * SUBPIXELS)
    # The rim is a ramp one sample wide, which gives the covered area and a derivative in the radius.
    inside = jnp.clip(alpha[0] * SUBPIXELS - jnp.hypot(right, up) + 0.5, 0.0, 1.0)
    return inside.reshape(support, SUBPIXELS, support, SUBPIXELS).sum(axis=(1, 3))


def _motion(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    count = 4 * support
    path = alpha[0] * ((np.arange(count, dtype=np.float32) + 0.5) / count - 0.5)
    angle = jnp.radians(alpha[1])
    # Each point of the path is shared among its four nearest pixels.
    rows = jnp.maximum(1 - jnp.abs(up - path[None, :] * jnp.sin(angle)), 0.0)
    columns = jnp.maximum(1 - jnp.abs(right - path[:, None] * jnp.cos(angle)), 0.0)
    return rows @ columns


def _motion_grid(support: int) -> np.ndarray:
    """List the (length, angle) pairs that the starting search tries.

    Longer paths get more angles, because a small turn moves the zeros of their spectrum further.
    """
    lengths = np.geomspace(1.2, max(support, 1.3), 2 + int(np.log(support) / np.log(1.1)))
    counts = np.clip(np.round(1.5 * lengths), 6, 40).astype(int)
    rings = zip(lengths, counts, strict=True)
    return np.array([(length, HALF_TURN * (k + 0.25) / count) for length, count in rings for k in range(count)])


def _motion_fwhm(alpha: np.ndarray) -> tuple[float, float]:
    angle = np.radians(alpha[1])
    return max(1.0, float(alpha[0] * abs(np.cos(angle)))), max(1.0, float(alpha[0] * abs(np.sin(angle))))


def _identity(alpha: Array, support: int) -> Array:
    right, up = offsets(support)
    return jnp.asarray((right == 0) & (up == 0), dtype=alpha.dtype)


GAUSSIAN = BlurFamily(
    "gaussian",
    ("alpha_h", "alpha_v"),
    _gaussian,
    lambda support: ((_flattest(support),) * 2, (4.0, 4.0)),
    symmetric=True,
    fwhm=lambda alpha: (FWHM_PER_SIGMA / float(alpha[0]), FWHM_PER_SIGMA / float(alpha[1])),
)
LAPLACE = BlurFamily(
    "laplace",
    ("alpha",),
    _laplace,
    lambda _: ((0.01,), (8.0,)),
    symmetric=True,
    fwhm=lambda alpha: (float(np.log(4) / alpha[0]),) * 2,
)
MOFFAT = BlurFamily(
    "moffat",
    ("alpha_1", "alpha_2"),
    _moffat,
    lambda support: ((_flattest(support), 1.0), (6.0, 5.0)),
    symmetric=True,
    grid=(28, 4),
    fwhm=_moffat_fwhm,
)
ELLIPTICAL = BlurFamily(
    "elliptical",
    ("sigma_major", "sigma_minor", "angle"),
    _elliptical,
    lambda support: ((0.25, 0.25, 0.0), (1 / _flattest(support), 1 / _flattest(support), HALF_TURN)),
    symmetric=True,
    grid=(9, 9, 5),
    fwhm=_elliptical_fwhm,
    canonical=_major_axis_first,
)
DISC = BlurFamily(
    "disc",
    ("radius",),
    _disc,
    lambda support: ((0.5,), (max(support / 2, 0.6),)),
    symmetric=True,
    grid=(96,),
    fwhm=lambda alpha: (2 * float(alpha[0]),) * 2,
)
MOTION = BlurFamily(
    "motion",
    ("length", "angle"),
    _motion,
    lambda support: ((0.5, 0.0), (2**0.5 * support, HALF_TURN)),
    symmetric=True,
    grid=_motion_grid,
    fwhm=_motion_fwhm,
    canonical=lambda alpha: np.array([alpha[0], alpha[1] % HALF_TURN]),
)
NO_BLUR = BlurFamily("none", (), _identity, lambda _: ((), ()), symmetric=True, fwhm=lambda _: (0.0, 0.0))
KNOWN = BlurFamily(
    "known", (), lambda alpha, support: alpha.reshape(support, support), lambda _: ((), ()), estimated=False
)
"""A kernel given as data: α holds its pixels, so a new kernel of the same size never recompiles."""
KNOWN_SYMMETRIC = replace(KNOWN, symmetric=True)
FREE = replace(KNOWN, name="free", estimated=True)
"""Any non-negative kernel. It is found from edges, and then held as a known one is."""

FAMILIES = {
    family.name: family
    for family in (GAUSSIAN, LAPLACE, MOFFAT, ELLIPTICAL, DISC, SOFT_DISC, MOTION, AIRY, ZERNIKE, NO_BLUR)
}


@cache
def _gaussian_of(shape: Shape) -> BlurFamily:
    return replace(volume.gaussian(shape), box=lambda _: (tuple(map(_flattest, shape[::-1])), (4.0,) * len(shape)))


@cache
def _no_blur_of(axes: int) -> BlurFamily:
    return replace(NO_BLUR, weights=lambda alpha, _: jnp.ones((1,) * axes, alpha.dtype))


def on_axes(family: BlurFamily, support: int, axes: int) -> BlurFamily:
    """Give a family for images with so many axes. The Gaussian and no blur have one, and any other stays as it is."""
    if axes != 2 and family is NO_BLUR:
        return _no_blur_of(axes)
    return _gaussian_of((support,) * axes) if axes != 2 and family is GAUSSIAN else family


def _shaped_family(name: Any, shape: Any, optics: Mapping[str, Any] | None) -> BlurFamily:
    if not 1 <= np.size(shape) <= 3 or np.asarray(shape).dtype.kind not in "iu" or np.any(np.mod(shape, 2) == 0):
        raise InputError(f"blur {name!r} needs the shape of its kernels, with odd sides, not {shape!r}")
    sides = tuple(np.ravel(shape).tolist())
    if name == "gaussian":
        return _gaussian_of(sides)
    if name not in MICROSCOPE_NAMES or len(sides) != 3:
        raise InputError(f"a shape goes with gaussian, and one of three sides with {' or '.join(MICROSCOPE_NAMES)}")
    require_optics(checked := checked_optics(optics), name)
    return getattr(microscope, name)(microscope.optics_of(of_channel(checked, 0, 1)), sides)


def blur_family(
    name: str | BlurFamily, *, shape: Shape | None = None, optics: Mapping[str, Any] | None = None
) -> BlurFamily:
    """Look up a built-in blur family by its name.

    Parameters
    ----------
    shape
        The odd sides of the kernel, for ``"gaussian"`` in any dimension, and for the microscopes ``"widefield"`` and
        ``"confocal"``. Such a family ignores the model's support.
    optics
        The microscope, as in `deconvolve`.

    Returns
    -------
    BlurFamily
        The family of that name. If `name` is already a family, it is returned unchanged.

    Examples
    --------
    >>> blur_family("gaussian").kernel([0.4, 0.3], 7).shape
    (7, 7)
    """
    if shape is not None or optics is not None or (isinstance(name, str) and name in MICROSCOPE_NAMES):
        return _shaped_family(name, shape, optics)
    if isinstance(name, BlurFamily):
        return name
    if not isinstance(name, str) or name not in FAMILIES:
        others = "; deconvolve also takes free and auto"
        raise InputError(f"unknown blur {name!r}: choose from {', '.join(FAMILIES)}{others}")
    return FAMILIES[name]
