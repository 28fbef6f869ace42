"""Restore one piece of a sky at known estimates, channel by channel, in the user's units."""

from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.kernels import SHARP_PEAK
from sapg_jax.pipeline.prepare.light import encode_srgb, srgb_slope
from sapg_jax.pipeline.prepare.picture import SMALLEST_SIDE, Picture, result_type
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.pipeline.sky.fit import SkyFit
from sapg_jax.pipeline.sky.recognise import in_light
from sapg_jax.sky.noise import pixel_noise
from sapg_jax.sky.planes import QUIETEST, filled
from sapg_jax.sky.profile import Profile
from sapg_jax.sky.sharpen import Sharpened, sharpen

UNRESOLVED = 1.8 * SHARP_PEAK
"""A kernel with this much of its weight on one pixel leaves nothing to gather."""


class RestoredSky(NamedTuple):
    """Arrays with the picture's shape and units."""

    image: np.ndarray
    residual: np.ndarray
    std: np.ndarray | None


def _channel(plane: np.ndarray, saturated: np.ndarray, noise: np.ndarray | None, fit: SkyFit, std: bool) -> Sharpened:
    """Restore a plane in units of its noise, above its median, so that neither matters to the arithmetic."""
    known = np.isfinite(plane)
    if np.count_nonzero(known) < SMALLEST_SIDE**2 or not np.ptp(plane[known]) or fit.blur.kernel.max() > UNRESOLVED:
        return Sharpened(filled(plane), plane, np.full(plane.shape, fit.sigma2**0.5))
    if noise is not None:
        white = filled(np.where(known, noise, np.nan))
    else:
        white = np.full(plane.shape, fit.held_noise) if fit.held_noise else pixel_noise(plane)
    white = np.maximum(white, QUIETEST * np.ptp(plane[known]))
    level, unit = float(np.median(plane[known])), float(np.median(white[::4, ::4]))
    stars = fit.star_noise._replace(gain=fit.star_noise.gain / unit)
    found = sharpen((plane - level) / unit, saturated, Profile(fit.blur.kernel), white / unit, stars, std)
    spread = None if found.std is None else found.std * unit
    return Sharpened(found.image * unit + level, found.predicted * unit + level, spread)


def restore_sky(fit: SkyFit, reading: Reading, std: bool, picture: Picture) -> RestoredSky:
    """Restore a picture in one piece."""
    light, maps = in_light(picture.values, picture.missing, reading), picture.noise_map
    found = [
        _channel(light[..., k], picture.saturated[..., k], None if maps is None else maps[..., k], fit, std)
        for k in range(light.shape[2])
    ]
    image, residual = np.dstack([one.image for one in found]), light - np.dstack([one.predicted for one in found])
    spread = np.stack([np.asarray(one.std) for one in found], axis=2) if std else None
    if white := float(reading.linear_light):
        image = encode_srgb(image, white)
        spread = None if spread is None else spread / srgb_slope(image, white)
    absent = picture.missing & ~picture.repaired
    image[absent] = np.where(picture.kept, picture.values, np.nan)[absent]
    limits = np.finfo(result_type(picture.values))

    def narrowed(part: np.ndarray) -> np.ndarray:
        return part.clip(limits.min, limits.max).astype(limits.dtype)

    spread = None if spread is None else narrowed(np.where(absent, np.nan, spread))
    return RestoredSky(narrowed(image), narrowed(residual), spread)
