"""The blurs that a volume can have: each one's family, the shape of its kernels, and where its search starts."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.microscope import Optics, confocal, widefield
from sapg_jax.model.blurs.volume import gaussian
from sapg_jax.model.fourier import Shape
from sapg_jax.pipeline.volumes.optics import BY_CHANNEL
from sapg_jax.pipeline.volumes.widths import gaussian_alpha

WIDEST_HAZE = (63, 63, 63)
"""The farthest that a widefield kernel reaches, in voxels. The open boundary accounts for light from farther. A haze
that stopped short of the first or last plane would leave a step, which the fit avoids by flattening the specimen."""
FOCI = 4.0
"""A confocal kernel reaches this many depths of field, and this many times λ / NA."""
GAUSSIAN_REACH = 15


class Blur(NamedTuple):
    """A family, the shape of its kernels, and the α to start from, unless a `search` of the volume settles it."""

    family: BlurFamily
    shape: Shape
    start: np.ndarray
    search: Callable[[np.ndarray], np.ndarray] | None = None


def _odd(reach: tuple[float, ...], volume: Shape, support: int | None) -> Shape:
    """Give the kernel's shape: from face to face at most, or as wide as a given support."""
    limits = volume[0] - 1, *[max(volume[1:]) - 1] * 2
    planes, *pixels = (2 * min(math.ceil(far), limit) + 1 for far, limit in zip(reach, limits, strict=True))
    return planes, *(support or side for side in pixels)


def of_channel(optics: Mapping[str, Any], channel: int, channels: int) -> Optics:
    """Give the microscope as one channel sees it."""
    own: dict[str, Any] = {key: value for key, value in optics.items() if key in Optics._fields}
    own["voxel"] = tuple(optics["voxel"])
    for key in BY_CHANNEL:
        if isinstance(values := own.get(key), list):
            if len(values) != channels:
                raise InputError(f"the optics' {key} needs one value, or one for each of {channels} channels")
            own[key] = values[channel]
    return Optics(**own)


def _widefield(optics: Optics, volume: Shape, support: int | None) -> Blur:
    family = widefield(optics, shape := _odd(WIDEST_HAZE, volume, support))
    # Too much haze cannot be fitted and too little can, so from the full reach the fit comes down only if it must.
    return Blur(family, shape, np.array([optics.na, 0.0, 0.0, *family.box(1)[1][-2:]]))


def _confocal(optics: Optics, volume: Shape, support: int | None) -> Blur:
    lengths = optics.field_depth, *[optics.wavelength / optics.na * max(optics.pinhole, 1) ** 0.5] * 2
    shape = _odd(tuple(np.minimum(FOCI * np.divide(lengths, optics.voxel), WIDEST_HAZE)), volume, support)
    return Blur(confocal(optics, shape), shape, np.array([optics.na, 0.0, 0.0]))


def gaussian_blur(volume: Shape, support: int | None) -> Blur:
    """Give the one family that needs no optics."""
    shape = _odd((GAUSSIAN_REACH,) * 3, volume, support)
    return Blur(gaussian(shape), shape, np.ones(3), gaussian_alpha)


MICROSCOPES: dict[str, Callable[[Optics, Shape, int | None], Blur]] = {"widefield": _widefield, "confocal": _confocal}
