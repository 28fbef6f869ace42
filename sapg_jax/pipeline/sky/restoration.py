"""Restore one piece of a sky at known estimates, channel by channel, in the user's units."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.kernels import SHARP_PEAK, support_for
from sapg_jax.pipeline.layouts.field import Piece
from sapg_jax.pipeline.prepare.given_grid import trimmed
from sapg_jax.pipeline.prepare.light import encode_srgb, srgb_slope
from sapg_jax.pipeline.prepare.picture import SMALLEST_SIDE, Picture, result_type
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.pipeline.sky.blur import FAINTEST_WING
from sapg_jax.pipeline.sky.fit import SkyFit
from sapg_jax.pipeline.sky.recognise import in_light
from sapg_jax.sky.noise import pixel_noise
from sapg_jax.sky.planes import QUIETEST, filled
from sapg_jax.sky.profile import CORE, Profile
from sapg_jax.sky.sharpen import Sharpened, sharpen
from sapg_jax.sky.varying import VaryingProfile, spanning

UNRESOLVED = 1.8 * SHARP_PEAK
"""A kernel with this much of its weight on one pixel leaves nothing to gather."""
ALIKE = 0.7
"""Each star has its own kernel, so one that stands for others only sets the scales, and may be this far from them."""


class RestoredSky(NamedTuple):
    """Arrays with the picture's shape and units."""

    image: np.ndarray
    residual: np.ndarray
    std: np.ndarray | None


def _channel(
    plane: np.ndarray, saturated: np.ndarray, noise: np.ndarray | None, fit: SkyFit, profile: Profile, std: bool
) -> Sharpened:
    """Restore a plane in units of its noise, above its median, so that neither matters to the arithmetic."""
    known = np.isfinite(plane)
    if np.count_nonzero(known) < SMALLEST_SIDE**2 or not np.ptp(plane[known]) or profile.kernel.max() > UNRESOLVED:
        return Sharpened(filled(plane), plane, np.full(plane.shape, fit.sigma2**0.5))
    if noise is not None:
        white = filled(np.where(known, noise, np.nan))
    else:
        white = np.full(plane.shape, fit.held_noise) if fit.held_noise else pixel_noise(plane)
    white = np.maximum(white, QUIETEST * np.ptp(plane[known]))
    level, unit = float(np.median(plane[known])), float(np.median(white[::4, ::4]))
    stars = fit.star_noise._replace(gain=fit.star_noise.gain / unit)
    found = sharpen((plane - level) / unit, saturated, profile, white / unit, stars, std)
    spread = None if found.std is None else found.std * unit
    return Sharpened(found.image * unit + level, found.predicted * unit + level, spread)


def restore_sky(
    fit: SkyFit, reading: Reading, std: bool, picture: Picture, profile: Profile | None = None
) -> RestoredSky:
    """Restore a picture in one piece, under the fit's kernel unless another `profile` is given."""
    profile = profile or Profile(fit.blur.kernel)
    light, maps = in_light(picture.values, picture.missing, reading), picture.noise_map
    found = [
        _channel(light[..., k], picture.saturated[..., k], None if maps is None else maps[..., k], fit, profile, std)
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


def restore_varying_sky(fit: SkyFit, reading: Reading, std: bool, piece: Piece) -> RestoredSky:
    """Restore a tile whose stars each have the kernel of their own place."""
    # Every profile needs room for the core of the widest.
    held = max(support_for(np.minimum(one, FAINTEST_WING * one.max()), len(one)) for one in piece.field.kernels)
    kernels = trimmed(piece.field.kernels, max(held, 2 * int(CORE * piece.field.fwhms.max()) + 5))
    basis, weights = spanning(kernels)

    def restore(index: int) -> RestoredSky:
        profile = VaryingProfile(kernels[index].astype(float), basis, partial(piece.at, weights))
        return restore_sky(fit, reading, std, piece.picture, profile)

    return piece.blended(restore)
