"""The blur that the stars share, by marginal likelihood.

Each star's flux, position and sloping background enter its stamp linearly, and are integrated out. Neighbours and
cosmic rays are outliers of a Student distribution, and a star that is wider than the rest, or fits worse, drops out.

References
----------
Golub and Pereyra (1973), SIAM Journal on Numerical Analysis 10(2), for the elimination of linear parameters. Stetson
(1987), Publications of the Astronomical Society of the Pacific 99, for a profile with a table of corrections.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sapg_jax.noise_level import MAD_TO_SIGMA, QUIETEST, roughness, spread
from sapg_jax.stars.noise import StarNoise
from sapg_jax.stars.planes import FWHM_PER_SIGMA, nearest, offsets
from sapg_jax.stars.profile import BETAS, interpolated, moffat, warped

REACH = 3.0
"""The radius of a star's stamp, in FWHM. It shows the wings, and some background beyond them."""
MOST_PIXELS, FEWEST_KEPT = 40_000, 16
"""The stamps hold about this many pixels in all, which bounds the time, unless that is fewer stars than this."""
PRECISION = 0.02
"""No formula fits a real star to better than this share of its peak, so no one star outweighs all the others."""
FREEDOM = 4.0
"""Of the Student distribution."""
ROUNDS, EVALUATIONS = 4, 30
UNLIKE = 3.0
"""A star drops out if its width or its misfit is this many standard deviations above those of the others."""
FEWEST_FOR_TABLE = 5
"""With fewer stars, one star's companion could not be told from a feature of the blur."""
ERRORS = np.geomspace(0.002, 0.3, 16)
"""The shares of a star's light by which the profile may be found to be wrong."""
LIT, TAIL = 0.02, 20.0
"""Noise is measured above this share of a star's peak, under a Student distribution of so many degrees of freedom."""
DECISIVE = 6.0
"""Photon noise must bring this much log likelihood to be believed."""
STEP = 1e-3
"""Of finite differences. It is large enough for a kernel in single precision."""

Form = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""``form(parameters, down, across)`` gives a profile, up to a factor, at offsets from its centre."""
StampsAt = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray | None]]
"""``stamps_at(centres, radius)`` gives stamps of the frame, and of its noise if that is known."""


class Stars(NamedTuple):
    """Square stamps, with each star's offset from the middle, each pixel's weight and the background's variance.

    `places` are the middles in the frame. Where the blur varies, `warps` take each star's offsets to those of the
    profile that they share.
    """

    values: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray
    variance: np.ndarray
    places: np.ndarray
    warps: np.ndarray | None

    def take(self, index: np.ndarray) -> "Stars":
        return Stars._make(None if part is None else part[index] for part in self)

    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        down, across = offsets(self.values.shape[1] // 2)
        return down - self.shifts[:, :1, None], across - self.shifts[:, 1:, None]


class _Stamps(NamedTuple):
    """Stars, with which of their pixels were observed, and their stamps of the noise map if there is one."""

    stars: Stars
    known: np.ndarray
    noise: np.ndarray | None


class Solution(NamedTuple):
    """The stars under one profile: their light, what it leaves, and their linear parameters with the flux first."""

    light: np.ndarray
    residual: np.ndarray
    linear: np.ndarray


class FormFit(NamedTuple):
    """The parameters, their standard errors, the log marginal likelihood up to a constant, and the iterates.

    `residual` is the mean square of what is left, in units of the noise.
    """

    parameters: np.ndarray
    errors: np.ndarray
    log_evidence: float
    residual: float
    trace: np.ndarray
    converged: bool


def _solve(stars: Stars, profile: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Solution:
    down, across = stars.grid()
    image, *moved = (profile(*warped(stars.warps, down - dy, across - dx)) for dy, dx in ((0, 0), (STEP, 0), (0, STEP)))
    slopes = ((one - image) / STEP for one in moved)
    design = np.stack(np.broadcast_arrays(image, *slopes, 1.0, down, across), axis=1).reshape(len(image), 6, -1)
    weighted = design * stars.weights.reshape(len(image), 1, -1)
    normal = weighted @ design.swapaxes(1, 2)
    normal = normal * (1 + 1e-10 * np.eye(6)) + 1e-30 * np.eye(6)
    linear = np.linalg.solve(normal, weighted @ stars.values.reshape(len(image), -1, 1))[..., 0]
    fitted = (linear[:, None] @ design).reshape(image.shape)
    return Solution(linear[:, :1, None] * image, stars.values - fitted, linear)


def fit_form(stars: Stars, form: Form, start: np.ndarray, box: np.ndarray, limit: int | None = None) -> FormFit:
    """Fit a profile's parameters within `box`, which holds those whose two limits are equal."""
    from scipy.optimize import least_squares

    free, root = box[0] < box[1], np.sqrt(stars.weights)
    parameters, trace, errors = np.clip(start, *box).astype(float), [], np.zeros(len(start))

    def residual(values: np.ndarray) -> np.ndarray:
        parameters[free] = values
        return (root * _solve(stars, lambda *grid: form(parameters, *grid)).residual).ravel()

    if not free.any():
        squares = residual(parameters[free]) ** 2
        return FormFit(parameters, errors, -float(squares.sum()) / 2, float(squares.mean()), parameters[None], True)
    lower, upper = box[:, free]
    # The unit of a positive parameter is itself, and that of any other is a quarter of its range.
    scale = np.where(lower > 0, parameters[free], (upper - lower) / 4)

    def jacobian(values: np.ndarray) -> np.ndarray:
        here = residual(values)
        trace.append(parameters.copy())
        return np.transpose([residual(values + step) - here for step in np.diag(STEP * scale)]) / (STEP * scale)

    options = {"x_scale": scale, "ftol": 1e-4, "xtol": 1e-4, "max_nfev": limit or EVALUATIONS}
    fit = least_squares(residual, parameters[free], jacobian, (lower, upper), **options)  # pyright: ignore
    parameters[free] = fit.x
    # Laplace's approximation, under a prior that is one unit wide.
    information = (fit.jac * scale).T @ (fit.jac * scale) + np.eye(len(scale))
    errors[free] = scale * np.sqrt(np.diag(np.linalg.inv(information)))
    evidence = -fit.cost - np.linalg.slogdet(information)[1] / 2
    return FormFit(
        parameters.copy(), errors, float(evidence), float(np.mean(fit.fun**2)), np.array(trace), bool(fit.status > 0)
    )


def _reweighted(stars: Stars, found: Solution, known: np.ndarray) -> Stars:
    """Move each star to its fitted position, and weigh its pixels by how well they fit."""
    light = np.maximum(found.light, 0)
    peak = light.max(axis=(1, 2), keepdims=True)
    core = known & (light > 5 * LIT * peak)
    photons = (
        np.median(((MAD_TO_SIGMA * found.residual) ** 2 - stars.variance)[core] / light[core]) if core.any() else 0
    )
    variance = stars.variance + light * np.maximum(PRECISION**2 * peak, photons)
    weights = known * (FREEDOM + 1) / (FREEDOM * variance + found.residual**2)
    moves = found.linear[:, 1:3] / np.maximum(found.linear[:, :1], 1e-30)
    return stars._replace(shifts=stars.shifts + moves.clip(-0.5, 0.5), weights=weights)


def _around(residual: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Give the noise around each star, faint neighbours included. Where photons are few, a median would be zero."""
    parts = [np.abs(left[ring]) for left, ring in zip(residual, outer, strict=True)]
    return np.reshape([max(spread(part), part.mean()) if part.size else 0.0 for part in parts], (-1, 1, 1))


def _alike(stars: Stars, shape: np.ndarray) -> np.ndarray:
    """Tell which stars are no wider than most, and fit no worse."""
    found, wider = (_solve(stars, lambda *grid, k=k: moffat(shape * [k, k, 1, 1], *grid)) for k in (1, 1.02))
    change = (found.residual - wider.residual) / 0.02
    information = (stars.weights * change**2).sum(axis=(1, 2)) + 1e-12
    growth = (stars.weights * change * found.residual).sum(axis=(1, 2)) / information
    light = np.maximum(found.light, 1e-30)
    variance = stars.variance + (PRECISION * light.max(axis=(1, 2), keepdims=True)) ** 2
    misfit = np.log(
        np.average(found.residual**2 / variance + 1, axis=(1, 2), weights=light * (stars.weights > 0) + 1e-40)
    )
    usual = np.quantile(growth, 0.5, weights=1 / (1 / information + PRECISION**2), method="inverted_cdf")
    growth, misfit = growth - usual, misfit - np.median(misfit)
    scatter = np.hypot(max(spread(growth), 2 * PRECISION), information**-0.5)
    alike = (
        (np.abs(growth) < UNLIKE * scatter) & (misfit < UNLIKE * max(spread(misfit), 0.3)) & (found.linear[:, 0] > 0)
    )
    return alike if alike.any() else ~alike


def _stamps(stamps_at: StampsAt, positions: np.ndarray, radius: int, warps: np.ndarray | None) -> _Stamps:
    values, noise = stamps_at(places := nearest(positions), radius)
    known = np.isfinite(values)
    values = np.nan_to_num(values - np.nanmedian(values, axis=(1, 2), keepdims=True))
    least = QUIETEST * np.abs(values).max(axis=(1, 2), keepdims=True)
    weights = known / np.hypot(least, values.clip(0) / 100 + values.std()) ** 2
    return _Stamps(Stars(values, positions - places, weights, least, places, warps), known, noise)


def _settled(stamps: _Stamps, shape: np.ndarray) -> _Stamps:
    """Find each star's position, its noise and its outliers, under a Moffat profile."""
    stars, known, noise = stamps
    outer = np.hypot(*offsets(radius := known.shape[1] // 2)) > 2 * radius / 3
    for _ in range(2):
        found = _solve(stars, partial(moffat, shape))
        level = np.maximum(_around(found.residual, known & outer), QUIETEST * np.abs(found.light).max())
        variance = level**2 if noise is None else np.fmax(noise, level) ** 2
        stars = _reweighted(stars._replace(variance=variance), found, known)
    return _Stamps(stars, known, noise)


def _radius(fwhm: float, warps: np.ndarray | None) -> int:
    widest = 1.0 if warps is None else np.quantile(np.linalg.det(warps), 0.1) ** -0.5
    return max(int(np.ceil(REACH * fwhm * widest)), 5)


def gather_stars(
    stamps_at: StampsAt, positions: np.ndarray, fwhm: float, warps: np.ndarray | None = None
) -> tuple[Stars, np.ndarray]:
    """Give the stamps and the weights that any profile is to be fitted on, and the elliptical Moffat that set them.

    The best stars come first in `positions`.
    """
    radius = _radius(fwhm, warps)
    kept = slice(max(MOST_PIXELS // (2 * radius + 1) ** 2, FEWEST_KEPT))
    stamps = _stamps(stamps_at, positions[kept], radius, None if warps is None else warps[kept])
    sigma = fwhm / FWHM_PER_SIGMA
    box = np.array([[sigma / 3, sigma / 3, -180, BETAS[0]], [3 * sigma, 3 * sigma, 360, BETAS[1]]])
    shape = np.array([1.02 * sigma, sigma, 45.0, 4.0])
    for turn in range(ROUNDS):
        stars, known, noise = stamps = _settled(stamps, shape)
        if turn > 1:
            alike = _alike(stars, shape)
            stamps = _Stamps(stars.take(alike), known[alike], None if noise is None else noise[alike])
        shape = fit_form(stamps.stars, moffat, shape, box).parameters
    return stamps.stars, shape


def departures(
    stamps_at: StampsAt, positions: np.ndarray, shape: np.ndarray, warps: np.ndarray, changed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give how many steps each star is from its warp towards each of the `changed` ones, and the precision of that."""
    # The wings say little of the width, so the stamps are smaller than those that the profile is fitted on.
    radius = _radius(FWHM_PER_SIGMA * np.sqrt(shape[0] * shape[1]) * 2 / 3, warps)
    stars = _settled(_stamps(stamps_at, positions, radius, warps), shape).stars
    left, *others = (
        (np.sqrt(stars.weights) * _solve(stars._replace(warps=each), partial(moffat, shape)).residual).reshape(
            len(positions), -1
        )
        for each in (warps, *changed)
    )
    slopes = np.stack([left - other for other in others], axis=1)
    precision = slopes @ slopes.swapaxes(1, 2) + 1e-12 * np.eye(len(changed))
    return np.linalg.solve(precision, slopes @ left[..., None])[..., 0], precision


def correction(stars: Stars, form: Form, parameters: np.ndarray) -> np.ndarray:
    """Give the table of what a profile leaves of all the stars alike: diffraction rings, spikes, coma.

    It is shrunk towards zero wherever the stars do not agree on it.
    """
    found, grid = _solve(stars, lambda *grid: form(parameters, *grid)), offsets(stars.values.shape[1] // 2)
    if len(stars.values) < FEWEST_FOR_TABLE:
        return np.zeros(stars.values.shape[1:])
    flux = np.maximum(found.linear[:, :1, None], 1e-30)
    down, across = warped(None if stars.warps is None else np.linalg.inv(stars.warps), *grid)
    places = down + stars.shifts[:, :1, None], across + stars.shifts[:, 1:, None]
    centred = np.array(list(map(interpolated, found.residual * (stars.weights > 0) / flux, *places)))
    profile = form(parameters, *grid)
    variance = stars.variance / flux**2 + PRECISION**2 * profile.max() * (profile + PRECISION * profile.max())
    table, weights = np.zeros_like(profile), 1 / variance
    for _ in range(2 * ROUNDS):
        weights = (FREEDOM + 1) / (FREEDOM * variance + (centred - table) ** 2)
        table = np.average(centred, axis=0, weights=weights)
    doubt = ((weights * (centred - table)) ** 2).sum(axis=0) / weights.sum(axis=0) ** 2
    fade = np.clip(3 * (1 - np.hypot(*grid) / len(table) * 2), 0, 1)
    return table * fade * np.clip(1 - UNLIKE**2 * doubt / (table**2 + 1e-30), 0, 1)


def _costs(left: np.ndarray, light: np.ndarray, sky: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Give the negative log likelihood of what stars leave, at each of `gains` and each of `ERRORS`."""
    variance = sky + gains[:, None, None] * light + (ERRORS[:, None] * light) ** 2
    return (np.log(variance) + (TAIL + 1) * np.log1p(left**2 / variance / TAIL)).sum(axis=2) / 2


def _gain(found: Solution, known: np.ndarray, insist: bool) -> float:
    """Measure photon noise in the finest detail that the stars leave, where the profile's own error is least."""
    detail = np.array([roughness(stamp) for stamp in np.where(known, found.residual, np.nan)])
    light = np.maximum(found.light, 0)
    for axis in (1, 2):  # the variances of the pixels that make up that detail
        light = ndimage.correlate1d(light, np.array([1, 4, 1]) / 6, axis)
    lit = light > LIT * light.max(axis=(1, 2), keepdims=True)
    sky = np.array([spread(stamp[~core]) ** 2 for stamp, core in zip(detail, lit, strict=True)])[:, None, None]
    sky, lit = sky + (QUIETEST * light.max()) ** 2 + 0 * light, lit & np.isfinite(detail)
    if not lit.any():
        return 0.0
    gains = np.r_[0, np.median((detail**2 + sky)[lit] / light[lit]) * np.geomspace(0.003, 3, 48)]
    costs = _costs(detail[lit], light[lit], sky[lit], gains).min(axis=1)
    costs[0] += np.inf if insist else -DECISIVE
    return float(gains[costs.argmin()])


def excess_noise(stars: Stars, profile: Callable[..., np.ndarray], gain: float | None, insist: bool) -> StarNoise:
    """Measure what starlight adds to the noise. A `gain` that is not given is zero, unless the stars show one."""
    known = stars.weights > 0
    found = _solve(stars, profile)
    gain = _gain(found, known, insist) if gain is None else gain
    core = known & (found.light > 5 * LIT * np.abs(found.light).max(axis=(1, 2), keepdims=True))
    sky = np.broadcast_to(stars.variance, core.shape)[core]
    return StarNoise(
        gain, float(ERRORS[_costs(found.residual[core], found.light[core], sky, np.array([gain])).argmin()])
    )
