"""Find the point sources of a plane, and fit their fluxes and sub-pixel positions.

Peaks of the residual are proposed. Each point, or each close pair, is then fitted in its own stamp with all the others
subtracted, and the evidence says whether it stays, goes, splits or merges.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from sapg_jax.stars.noise import StarNoise, felt_noise
from sapg_jax.stars.planes import band, band_gain, cut, filled, floor_of, nearest, paste, peaks, smooth
from sapg_jax.stars.profile import Profile
from sapg_jax.stars.stamp_fit import StampModel

DETECTION = 4.0
"""A peak is proposed at this many standard deviations, which noise reaches in one beam of some thousands."""
COSTS = (0.0, 4.5, 12.5)
"""The log evidence that no point, one point and a close pair must bring: their prior odds, and their Occam factors."""
CLOSEST, PAIRED, NEIGHBOURS = 0.5, 1.3, 2.5
"""In FWHM. Closer points are one; points within the second are fitted together; within the third they interact."""
ROUNDS = 6
TURNS = 3
"""Neighbours are updated in different turns, so that they do not both claim the same light."""
BATCH_PIXELS = 400_000
"""The stamps that are worked on at once hold this many pixels, which bounds the memory."""


class Points(NamedTuple):
    """Rows of (row, column, flux), their standard errors, the points' light, and the noise that they stand out from."""

    table: np.ndarray
    errors: np.ndarray
    light: np.ndarray
    noise: np.ndarray


def batches(count: int, radius: int) -> list[slice]:
    size = max(BATCH_PIXELS // (2 * radius + 1) ** 2, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _tree(table: np.ndarray, leafsize: int = 10) -> Any:
    from scipy.spatial import KDTree

    return KDTree(table[:, :2], leafsize)


def _near(points: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    """Tell which points have one of the others within a distance."""
    return np.isfinite(_tree(others).query(points[:, :2], distance_upper_bound=distance)[0])


def _groups(table: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the indices of the single points, and of the close pairs that are each other's nearest neighbours."""
    gaps, others = (np.asarray(part)[:, 1] for part in _tree(table).query(table[:, :2], 2))
    own = np.arange(len(table))
    paired = (gaps < reach) & (np.append(others, -1)[others] == own) & (others != own)
    return own[~paired, None], np.c_[own, others][paired & (own < others)]


class _Field:
    """A plane, and the light of the points that have been found in it so far."""

    def __init__(self, plane: np.ndarray, profile: Profile, white: np.ndarray, stars: StarNoise) -> None:
        self.plane, self.profile, self.white, self.stars = plane, profile, white, stars
        self.model, self.light, self.holes = StampModel(profile), np.zeros(plane.shape), np.isnan(plane)
        self.rims = np.asarray(ndimage.distance_transform_edt(self.holes, return_distances=False, return_indices=True))
        self.noise, whole = white, filled(plane)
        self.above = whole - floor_of(smooth(whole, profile.fwhm / 3), profile.fwhm)

    def add(self, table: np.ndarray, sign: int = 1) -> None:
        for part in batches(len(table), self.profile.radius):
            positions, flux = table[part, :2], sign * table[part, 2, None, None]
            paste(self.light, nearest(positions), flux * self.profile.stamps(positions))

    def residual(self) -> np.ndarray:
        """Give what the points leave. A hole takes it from its rim, so that the points themselves complete it."""
        residual = self.plane - self.light
        residual[self.holes] = residual[tuple(self.rims[:, self.holes])]
        return residual

    def proposals(self) -> np.ndarray:
        """Give a point at each significant peak of the residual."""
        fwhm = self.profile.fwhm
        self.noise = felt_noise(self.plane - self.light, self.white, fwhm)
        residual, noise = self.residual(), np.sqrt(self.noise**2 + self.stars.variance(self.light))
        places = peaks(detail := band(residual, fwhm), DETECTION * band_gain(fwhm) * noise)
        # The filter also peaks beside anything dark, where there is no more light than around it.
        stamps = cut(residual, places, self.model.radius, None)[:, self.model.inside]
        height = cut(residual, places, 1, None).mean(axis=(1, 2)) - np.median(stamps, axis=1)
        places = places[height > DETECTION / 2 * band_gain(fwhm) * noise[tuple(places.T)]]
        around = cut(detail, places, 1, None)
        lines = np.stack([around[:, :, 1], around[:, 1]], axis=1)
        shifts = (lines[..., 2] - lines[..., 0]) / (2 * (2 * lines[..., 1] - lines[..., 0] - lines[..., 2]) + 1e-30)
        return np.c_[places + shifts, around[:, 1, 1] / band(self.profile.kernel, fwhm).max()]

    def refit(self, groups: np.ndarray, residual: np.ndarray, judge: bool) -> np.ndarray:
        """Fit groups of one size. Give their points, with three errors each and whether the group changed in size."""
        centres = nearest(groups[..., :2].mean(axis=1))
        model, size = self.model.around(centres), groups.shape[1]
        origin = np.c_[centres, np.zeros(len(centres))][:, None]
        start = groups - origin
        left, light, sky = (
            cut(part, centres, model.radius, None)[:, model.inside] for part in (residual, self.light, self.noise)
        )
        data = left + (own := model.light(start))
        noise = np.sqrt(np.average(sky**2 + self.stars.variance(light), axis=1, weights=np.abs(own) ** 0.5 + 1e-30))
        fits = {size: (np.arange(len(data)), model.explain(data, noise, start, 2 * size))}
        points = fits[size][1].points
        scores = np.full((3, len(data)), -np.inf)
        if judge:
            scores[0] = model.without_points(data, noise)
            if size == 1:
                pairs, significance = model.split(data, noise, points)
                if (tried := np.flatnonzero(significance > DETECTION)).size:
                    fits[2] = tried, model.around(centres[tried]).explain(data[tried], noise[tried], pairs[tried], 6)
            else:
                flux = points[..., 2:].sum(axis=1, keepdims=True)
                merged = np.dstack([(points[..., :2] * points[..., 2:]).sum(axis=1, keepdims=True) / flux, flux])
                fits[1] = np.arange(len(data)), model.explain(data, noise, merged, 3)
        for count, (index, fit) in fits.items():
            apart = np.linalg.norm(fit.points[:, 0, :2] - fit.points[:, -1, :2], axis=1) > CLOSEST * self.profile.fwhm
            scores[count, index] = np.where(apart | (count == 1) | (not judge), fit.evidence - COSTS[count], -np.inf)
        winner, rows = scores.argmax(axis=0), []
        for count, (index, fit) in fits.items():
            changed = np.full((len(index), count, 1), count != size)
            rows.append(
                np.dstack([fit.points + origin[index], fit.errors, changed])[winner[index] == count].reshape(-1, 7)
            )
        found = np.vstack(rows)
        self.add(groups.reshape(-1, 3), -1)
        self.add(found)
        return found

    def sweep(self, table: np.ndarray, active: np.ndarray, judge: bool) -> np.ndarray:
        """Refit the active rows of a table."""
        if not active.any():
            return table
        done, table = [table[~active]], table[active, :3]
        table = table[_tree(table, leafsize=1).indices]  # neighbours follow each other in this order
        singles, pairs = _groups(table, PAIRED * self.profile.fwhm)
        for turn in range(TURNS):
            residual = self.residual()
            for groups in (table[pairs[turn::TURNS]], table[singles[turn::TURNS]]):
                done += [self.refit(groups[part], residual, judge) for part in batches(len(groups), self.model.radius)]
        return np.vstack([done[0], self.within_the_light(np.vstack(done[1:]))])

    def within_the_light(self, table: np.ndarray) -> np.ndarray:
        """Dim the points that claim more light than there is, since the extended light cannot be negative."""
        scales = np.ones(len(table))
        for part in batches(len(table), self.model.radius):
            centres = nearest(table[part, :2])
            image = self.profile.around(centres).with_slopes(table[part, :2] - centres, self.model.radius)[:, 0]
            weight = np.maximum(image, 0) * ~cut(self.holes, centres, self.model.radius, True)
            there, claimed = (
                (weight * cut(plane, centres, self.model.radius, 0.0)).sum(axis=(1, 2))
                for plane in (self.above, self.light)
            )
            slack = DETECTION * np.linalg.norm(weight, axis=(1, 2)) * cut(self.noise, centres, 0, None).ravel()
            scales[part] = np.minimum(
                (np.maximum(there, 0) * (1 + self.stars.error) + slack + 1e-30) / (np.abs(claimed) + 1e-30), 1
            )
        dimmed = table[scales < 1]
        dimmed[:, 2] *= 1 - scales[scales < 1]
        self.add(dimmed, -1)
        table[:, 2] *= scales
        return table


def find_points(plane: np.ndarray, profile: Profile, white: np.ndarray, stars: StarNoise) -> Points:
    """Fit the points of a plane whose background has white noise of standard deviation `white`."""
    field, fwhm = _Field(plane, profile, white, stars), profile.fwhm
    table, refused = np.zeros((0, 7)), np.zeros((0, 3))
    for turn in range(ROUNDS):
        new = field.proposals()
        new = new[~_near(new, table, 1.4 * CLOSEST * fwhm) & ~_near(new, refused, CLOSEST * fwhm)]
        field.add(new)
        table = np.vstack([table, np.c_[new, np.zeros((len(new), 3)), np.ones(len(new))]])
        restless, table[:, 6] = table[table[:, 6] > 0], 0
        if not len(restless):
            break
        for judge in (False, True):
            table = field.sweep(table, _near(table, restless, NEIGHBOURS * fwhm), judge)
        if turn:  # in the first round, a point may have been lost among neighbours that were not yet fitted
            refused = np.vstack([refused, new[~_near(new, table, CLOSEST * fwhm)]])
    table = field.sweep(table, np.ones(len(table), bool), True)
    return Points(table[:, :3], table[:, 3:6], field.light, field.noise)
