"""What is estimated of a sky before it is restored: the blur, and the noise."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.kernels import SUPPORTS
from sapg_jax.pipeline.prepare.given_grid import trimmed
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import ModelRequest, Request
from sapg_jax.pipeline.sky.blur import SkyBlur, fit_blur, held_blur
from sapg_jax.pipeline.sky.lens import StarLens, refined, tabulated
from sapg_jax.pipeline.sky.recognise import brightness, in_light, windows
from sapg_jax.result.field import BlurField
from sapg_jax.sky.census import Sources
from sapg_jax.sky.noise import StarNoise, pixel_noise
from sapg_jax.sky.planes import FWHM_PER_SIGMA, offsets
from sapg_jax.sky.profile import Profile
from sapg_jax.sky.seeing import StampsAt, Stars, excess_noise, gather_stars

USUAL_ERROR = 0.04
"""Where there are no stars to check it on, a kernel is taken to be wrong by this share, as real ones are."""


class SkyFit(NamedTuple):
    """The estimates, in linear light and the picture's units.

    `level` and `sigma2` are the background's, the latter in its finest detail.
    `held_noise` is the standard deviation that the user set, if any. `stars` were used, and `seeing` is their own FWHM.
    If there is a `field`, the blur and the seeing are those in the middle.
    """

    blur: SkyBlur
    sigma2: float
    held_noise: float | None
    star_noise: StarNoise
    level: float
    theta: float
    stars: int
    seeing: float | None
    field: BlurField | None

    @property
    def narrowest(self) -> np.ndarray:
        """Give the kernel that allows the sharpest stars."""
        return self.blur.kernel if self.field is None else max(self.field.kernels, key=np.max).astype(float)


def _stamps(
    picture: Picture, request: Request, unit: float, centres: np.ndarray, radius: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Cut stamps of the brightness, and of the noise map if there is one, without copying the picture."""
    rows, columns = (centres[:, axis, None, None] + steps for axis, steps in enumerate(offsets(radius)))
    index = rows.clip(0, picture.values.shape[0] - 1), columns.clip(0, picture.values.shape[1] - 1)
    part, outside = picture.crop(index), (index[0] != rows) | (index[1] != columns)
    values = brightness(part.values, part.missing | outside[..., None], request.reading) / unit
    if part.noise_map is None:
        return values, None
    return values, np.linalg.norm(np.where(part.missing, 0, part.noise_map / unit), axis=-1) / part.values.shape[-1]


def _levels(picture: Picture, request: Request) -> tuple[float, float, float]:
    """Give the background's level and its noise variance, and the variance of the light, over all the channels."""
    rows = []
    for part in map(picture.crop, windows(*picture.values.shape[:2])):
        light = in_light(part.values, part.missing, request.reading)
        for channel in np.flatnonzero(~part.missing.all(axis=(0, 1))):
            plane = light[..., channel]
            noise = pixel_noise(plane) if part.noise_map is None else part.noise_map[..., channel].astype(float)
            rows.append((np.nanmedian(plane), np.median(noise[np.isfinite(plane)]) ** 2, np.nanvar(plane)))
    if not rows:  # all of the data lie between the windows
        light = in_light(picture.values[~picture.missing], np.array(False), request.reading)
        rows = [(np.median(light), np.var(np.diff(light)) / 2, np.var(light))]
    level, noise, variance = np.transpose(rows)
    return float(np.median(level)), float(np.median(noise)), float(variance.mean())


def as_wanted(name: str, estimate: float, wanted: ModelRequest) -> float:
    """Give the value that the user fixed, or else the estimate within the user's bounds."""
    lower, upper = wanted.bounds.get(name, (0, np.inf))
    return float(wanted.fixed[name] if name in wanted.fixed else np.clip(estimate, lower, upper))


def _gathered(stamps_at: StampsAt, sources: Sources, lens: StarLens | None) -> tuple[Stars, np.ndarray]:
    if lens is not None:
        return gather_stars(stamps_at, lens.positions, lens.fwhm, lens.warps(lens.surface.at(lens.positions)))
    best_first = sources.position[np.argsort(sources.error, kind="stable")]
    return gather_stars(stamps_at, best_first, float(np.median(sources.width)))


def _under_grid(stars: Stars, field: BlurField, shape: tuple[int, ...]) -> tuple[Stars, Callable[..., np.ndarray]]:
    """Give the stars as they are, and the profile under which each has the grid's kernel at its own place."""
    profiles = [Profile(field.kernel_at(row, column, shape)) for row, column in stars.places]
    return stars._replace(warps=None), lambda *grid: np.array(list(map(Profile.at, profiles, *grid)))


def fit_sky(picture: Picture, sources: Sources | None, lens: StarLens | None, request: Request) -> SkyFit:
    """Estimate on the stars among `sources`, or on those of a `lens`. There may be none if the blur is known."""
    wanted, hints, channels = request.model, request.noise, picture.values.shape[2]
    level, measured, variance = _levels(picture, request)
    sigma2 = as_wanted("sigma2", measured, wanted)
    held = sigma2**0.5 if "sigma2" in wanted.fixed or sigma2 != measured else None
    gain = hints.saved.gain if hints.saved else hints.gain
    if hints.name == "white" or picture.noise_map is not None:
        gain = 0.0
    stars: Stars | None = None
    unit, shape = variance**0.5, np.zeros(0)
    if sources is not None:
        stamps_at = partial(_stamps, picture, request, unit)
        stars, shape = _gathered(stamps_at, sources, lens)
        if lens is not None and wanted.field is None:
            stars, shape = _gathered(stamps_at, sources, lens := refined(lens, stamps_at, shape))
    if (field := wanted.field) is not None:
        field = field._replace(kernels=trimmed(field.kernels, wanted.support or field.kernels.shape[1]))
        blur = SkyBlur(kernel=field.middle(picture.values.shape))
    elif stars is None or wanted.holds_blur:
        blur = held_blur(wanted, SUPPORTS[-1])
    else:
        blur = fit_blur(stars, shape, wanted, request.method.max_iterations)
        field = None if lens is None else tabulated(lens, blur.kernel, wanted.support)
    star_noise, count, seeing = StarNoise(gain or 0.0, USUAL_ERROR), 0, None
    if stars is not None:
        # The stamps are means of the channels, so that a photon is worth less in them.
        worth, known = unit * channels, None if gain is None else gain / unit / channels
        under = (
            _under_grid(stars, wanted.field, picture.values.shape) if wanted.field else (stars, Profile(blur.kernel).at)
        )
        found = excess_noise(*under, known, insist=hints.name == "poisson")
        star_noise = found._replace(gain=found.gain * worth if gain is None else gain)
        count, seeing = len(stars.values), float(FWHM_PER_SIGMA * np.sqrt(shape[0] * shape[1]))
    # θ is the precision of the white scene that has the picture's variance, as it is for `estimate`.
    theta = as_wanted("theta", float(np.sum(blur.kernel**2)) / variance, wanted)
    return SkyFit(blur, sigma2, held, star_noise, level, theta, count, seeing, field)
