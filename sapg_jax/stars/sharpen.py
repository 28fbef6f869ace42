"""Restore a sky as a telescope with a narrower blur would have seen it.

The result is the data, with the core of each source's light gathered into a narrow Gaussian. Light is only ever moved,
and never far, so an aperture of two FWHM holds the same flux as before. What the model leaves stays as it was.

References
----------
Magain, Courbin and Sohy (1998), Deconvolution with correct sampling, Astrophysical Journal 494.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sapg_jax.stars.extended import convolution, deconvolved, significant
from sapg_jax.stars.noise import StarNoise
from sapg_jax.stars.planes import cut, filled, nearest, offsets, paste, smooth
from sapg_jax.stars.points import Points, batches, find_points
from sapg_jax.stars.profile import CORE, Profile

NARROWING = 3.0
"""Restored stars are this many times narrower, so that a pair as close as the data can tell apart shows as two."""
NARROWEST = (0.9, 1.1)
"""In pixels. Below the second, a Gaussian's width starts to depend on where it falls among the pixels. Only stars that
are undersampled already are drawn narrower, by `LEAST_NARROWING`, down to the first, which still holds a centroid."""
LEAST_NARROWING = 0.6
CAUTION = 3.0
"""What a star leaves is taken for its own up to this many times the kernel's typical error."""
NEAR_TOP, CLUMP = 0.6, 1.4
"""Three like points above this share of the range, and within so many FWHM, are taken for one saturated star."""
MATCHED, FAINT_SHARE, TAIL = 0.8, 0.2, 20.0
"""What an unknown background leaves of a matched filter's significance; the share of the stars that are within a σ of
any faint flux; and the degrees of freedom of the noise, whose warm pixels give it longer tails than a Gaussian's."""
DARKEST = 3.0
"""No pixel is lowered to more than one standard deviation below the median around it, or this many with its noise."""
SKY_WINDOW = 15
"""That median is over this many pixels each way, or over three FWHM if that is more."""


class Sharpened(NamedTuple):
    """The restoration, what the model predicts for the data, and the standard deviation of the former, if asked for."""

    image: np.ndarray
    predicted: np.ndarray
    std: np.ndarray | None


def target_fwhm(fwhm: float) -> float:
    """Give the width of the restored stars."""
    return max(fwhm / NARROWING, float(np.clip(LEAST_NARROWING * fwhm, *NARROWEST)))


def _narrow(shifts: np.ndarray, fwhm: float) -> np.ndarray:
    """Give stamps of Gaussians whose sums are one, and whose centroids are at `shifts` in spite of the sampling."""
    steps, centres = np.arange(-(radius := int(2 * fwhm) + 2), radius + 1), shifts[..., None]
    lines = np.zeros(0)
    for _ in range(6):
        lines = 0.5 ** (4 * ((steps - centres) / fwhm) ** 2)
        lines /= lines.sum(axis=-1, keepdims=True)
        centres = centres + 0.7 * (shifts - lines @ steps)[..., None]
    return lines[:, 0, :, None] * lines[:, 1, None, :]


def _centroids(stamps: np.ndarray) -> np.ndarray:
    moments = [(stamps * steps).sum(axis=(1, 2)) for steps in offsets(stamps.shape[1] // 2)]
    return np.transpose(moments / stamps.sum(axis=(1, 2)))


def _cores(table: np.ndarray, profile: Profile, shape: tuple[int, ...]) -> np.ndarray:
    plane = np.zeros(shape)
    for part in batches(len(table), profile.radius):
        positions, flux = table[part, :2], table[part, 2, None, None]
        paste(plane, nearest(positions), flux * profile.core(profile.stamps(positions)))
    return plane


def _flat_tops(table: np.ndarray, data: np.ndarray, fwhm: float) -> np.ndarray:
    """Mark the points that crowd together near the top of the data's range, where a detector saturates gradually."""
    from scipy.spatial import KDTree

    places, level, marked = nearest(table[:, :2]), np.median(data[::4, ::4]), np.zeros(data.shape)
    high = table[cut(data, places, 1, None).max(axis=(1, 2)) - level > NEAR_TOP * (data.max() - level)]
    gaps = KDTree(high[:, :2]).query_ball_point(high[:, :2], CLUMP * fwhm) if len(high) else []
    crowded = [int(np.count_nonzero(high[near, 2] > high[near, 2].max() / 5)) > 2 for near in gaps]
    paste(marked, nearest(high[crowded, :2]), np.ones((crowded.count(True), 1, 1)))
    return marked > 0


def _significance(points: Points, profile: Profile, left: np.ndarray) -> np.ndarray:
    """Give each point's flux in its standard deviations, by the pixels that hold data. `left` is NaN at the others.

    A point counts for no more than the light that stands above the median around it, since the fit lets the background
    sink into a dark column.
    """
    found, radius = np.zeros(len(points.table)), min(int(2 * profile.fwhm) + 1, profile.radius)
    middle = slice(profile.radius - radius, profile.radius + radius + 1)
    for part in batches(len(found), profile.radius):
        positions, flux = points.table[part, :2], points.table[part, 2]
        around = cut(left, centres := nearest(positions), radius).reshape(len(flux), -1)
        stamps = profile.stamps(positions)[:, middle, middle].reshape(around.shape) * ~np.isnan(around)
        level = np.ma.median(np.ma.masked_invalid(around), axis=1, keepdims=True).filled(0)
        norm = np.linalg.norm(stamps, axis=1) + 1e-30
        plain = flux * norm + np.nansum(stamps * (around - level), axis=1) / norm
        found[part] = np.clip(plain, 0, MATCHED * np.abs(flux) * norm) / cut(points.noise, centres, 0, None).ravel()
    return found


def _reality(points: Points, profile: Profile, left: np.ndarray) -> np.ndarray:
    """Give the probability that each point is a star and not a peak of the noise. Only that share of it is gathered.

    The prior odds are those of a star in any one beam of this field.
    """
    odds = FAINT_SHARE * len(points.table) * profile.fwhm**2 / left.size
    return 1 / (1 + (1 + _significance(points, profile, left) ** 2 / TAIL) ** (-(TAIL + 1) / 2) / (odds + 1e-30))


def _gathered(table: np.ndarray, profile: Profile, share: np.ndarray) -> np.ndarray:
    """Draw each point narrow, with its core's flux times the `share` of each pixel's model that is really there."""
    plane, inside = np.zeros(share.shape), np.ones(share.shape, bool)
    for part in batches(len(table), profile.radius):
        positions, centres = table[part, :2], nearest(table[part, :2])
        core = profile.core(profile.stamps(positions))
        light = core * cut(share, centres, profile.radius, 0.0)
        # A lopsided star's peak and its centroid differ, and a narrow image between them stays close to both.
        whole = np.maximum(core * cut(share, centres, profile.radius, 1.0), 0) + 1e-30
        positions = (positions + centres + _centroids(whole)) / 2
        centres = nearest(positions).clip(0, np.subtract(share.shape, 1))
        stamps = _narrow((positions - centres).clip(-0.5, 0.5), target_fwhm(profile.fwhm))
        stamps /= (stamps * cut(inside, centres, stamps.shape[1] // 2, False)).sum(axis=(1, 2), keepdims=True)
        paste(plane, centres, stamps * (table[part, 2] * light.sum(axis=(1, 2)))[:, None, None])
    return plane


def _gathering(profile: Profile) -> np.ndarray:
    """Give the kernel that takes away the core of a point's light, and puts it back narrow. Its sum is zero."""
    core = profile.core(profile.kernel)
    centroid = _centroids(core[None])
    change = -core
    paste(
        change,
        profile.radius + nearest(centroid),
        core.sum() * _narrow(centroid - nearest(centroid), target_fwhm(profile.fwhm)),
    )
    return change


def _without_dark_rings(
    image: np.ndarray, data: np.ndarray, grain: np.ndarray, noise: float, fwhm: float
) -> np.ndarray:
    """Refill what was lowered below the local sky, from the pixels nearby that were raised. `grain` is the noise."""
    margin = np.clip(noise - grain, noise, DARKEST * noise)
    radius, level = max(SKY_WINDOW // 2, int(1.5 * fwhm)), float(np.median(data[::4, ::4]))
    mean, square = (ndimage.uniform_filter((data - level) ** power, 2 * radius + 1) for power in (1, 2))
    # A median is within one standard deviation of the mean, which spares most pixels the sorting.
    highest = level + mean + np.sqrt(np.maximum(square - mean**2, 0))
    places = np.argwhere((image < data) & (image < highest - margin))
    owed, edged, step = np.zeros_like(image), np.pad(data, radius, mode="symmetric"), max(radius // 7, 1)
    windows = np.lib.stride_tricks.sliding_window_view(edged, (2 * radius + 1,) * 2)[..., ::step, ::step]
    for part in batches(len(places), radius // step):
        at = tuple(places[part].T)
        around = windows[at].reshape(len(at[0]), -1)
        around.partition(middle := around.shape[1] // 2, axis=1)
        owed[at] = np.maximum(np.minimum(data[at], around[:, middle] - margin[at]) - image[at], 0)
    raised = np.maximum(image - data, 0)
    rate = smooth(owed / (smooth(raised, 0.8 * fwhm) + 1e-6 * noise), 0.8 * fwhm)
    return image + owed - raised * np.minimum(rate, 1)


def _spread(points: Points, profile: Profile, noise: np.ndarray) -> np.ndarray:
    """Give the standard deviation from the noise that is left, and from the errors of the fluxes and the positions."""
    variance, fwhm, moved = noise**2, target_fwhm(profile.fwhm), profile.core(profile.kernel).sum()
    for part in batches(len(points.table), profile.radius):
        table, errors = points.table[part], points.errors[part, :, None, None]
        shifts = table[:, :2] - nearest(table[:, :2])
        stamps = _narrow(shifts, fwhm)
        slopes = ((_narrow(shifts + step, fwhm) - stamps) / 0.01 for step in 0.01 * np.eye(2))
        wander = sum((slope * errors[:, axis] * table[:, 2, None, None]) ** 2 for axis, slope in enumerate(slopes))
        paste(variance, nearest(table[:, :2]), moved**2 * ((stamps * errors[:, 2]) ** 2 + wander))
    return np.sqrt(variance)


def sharpen(
    plane: np.ndarray, saturated: np.ndarray, profile: Profile, white: np.ndarray, stars: StarNoise, std: bool
) -> Sharpened:
    """Restore a plane whose background has white noise of standard deviation `white`. Its holes are filled in.

    The light around `saturated` pixels is left where it is, since how much belongs in the core is not known. So is that
    of a point on the last pixel or beyond it, which may be a brighter rim of the sky, or the wing of a star outside.
    """
    fwhm, points = profile.fwhm, find_points(plane, profile, white, stars)
    left = plane - points.light
    rest = filled(left)
    data, freedom = rest + points.light, np.ones_like(rest)
    saturated = saturated | _flat_tops(points.table, data, fwhm)
    if saturated.any():
        freedom = np.clip(np.asarray(ndimage.distance_transform_edt(~saturated)) / (CORE * fwhm) - 1, 0, 1)
    free = cut(np.pad(freedom[1:-1, 1:-1], 1), nearest(points.table[:, :2]), 0, None).ravel() > 0
    points = points._replace(table=points.table[free], errors=points.errors[free])
    points.table[:, 2] *= _reality(points, profile, left)

    # Under a bright star, the rest is mostly that star's photon noise and the kernel's error. It goes with the star.
    cores = _cores(points.table, profile, plane.shape)
    stays = points.noise / np.sqrt(points.noise**2 + stars._replace(error=CAUTION * stars.error).variance(cores))
    beneath = smooth(rest * stays**2, 0.7 * fwhm) / smooth(stays**2, 0.7 * fwhm)
    own = (1 - stays) * (rest - beneath)
    image = data - cores - own + _gathered(points.table, profile, 1 + own / np.where(cores > 0, cores, 1))

    extended = significant(rest - own, points.noise, fwhm)
    layer = deconvolved(extended, points.noise, profile.kernel, fwhm)
    image += freedom * convolution(_gathering(profile), plane.shape)(layer)
    image = _without_dark_rings(image, data, rest - own - extended, float(np.median(white[::4, ::4])), fwhm)
    return Sharpened(image, points.light + extended, _spread(points, profile, points.noise) if std else None)
