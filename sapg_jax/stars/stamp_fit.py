"""The evidence for no point, one point or two in a stamp, with the extended light under them integrated out.

Extended light is a Gaussian process of blurred clumps of several sizes, whose amplitude is chosen in each stamp by
marginal likelihood. So a galaxy explains itself, and a point must stand out from the structure around it.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from sapg_jax.stars.planes import offsets
from sapg_jax.stars.profile import Profile

REACH = 2.0
"""The radius of a stamp, in FWHM."""
CLUMPS = ((1.0, 0.004), (1.5, 0.1), (2.5, 1.0))
"""The width of each kind of clump, as seen and in the stars' FWHM, and the variance of its peak."""
BULGES = ((1.45, 2.0), (2.2, 4.0))
"""The same for clumps in the middle of the stamp, since a peak that is no star is most likely a galaxy's centre."""
MODES = 40
AMPLITUDES = np.r_[0, 4.0 ** np.arange(-2, 13)]
"""The variances of the process that are tried, over that of the noise."""
LONGEST_STEP = 0.25
"""In FWHM. Beyond this, a point's image is not linear in its position."""


class Explanation(NamedTuple):
    """The points of each stamp, as (row, column, flux) from its middle, their standard errors, and the log evidence."""

    points: np.ndarray
    errors: np.ndarray
    evidence: np.ndarray


class StampModel:
    """What the stamps of one profile share: the modes of the extended light, and their share at each amplitude."""

    def __init__(self, profile: Profile) -> None:
        self.profile, fwhm = profile, profile.fwhm
        self.radius = max(int(np.ceil(REACH * profile.length - 0.3)), 3)
        self.inside = np.hypot(*offsets(self.radius)) < self.radius + 0.6
        pixels = np.argwhere(self.inside) - self.radius

        def clumps(centres: np.ndarray, width: float, variance: float) -> np.ndarray:
            squared = ((pixels[:, None] - centres) ** 2).sum(axis=2)
            return variance**0.5 * 0.5 ** (4 * squared / (width * fwhm) ** 2)

        parts = [clumps(np.zeros((1, 2)), *kind) for kind in BULGES]
        for width, variance in CLUMPS:
            lattice = (
                np.argwhere(np.ones((2 * (count := int(self.radius / (0.6 * width * fwhm)) + 1) + 1,) * 2)) - count
            )
            parts.append(clumps(0.6 * width * fwhm * lattice, width, variance))
        plane, field = np.linalg.qr(np.c_[np.ones(len(pixels)), pixels])[0], np.hstack(parts)
        modes, sizes, _ = np.linalg.svd(field - plane @ (plane.T @ field), full_matrices=False)
        kept = min(MODES, len(pixels) - 3)
        self.modes, power = np.hstack([plane, modes[:, :kept]]), np.outer(sizes[:kept] ** 2, AMPLITUDES)
        self.absorbed = np.vstack([np.ones((3, len(AMPLITUDES))), power / (1 + power)])
        self.occam = np.log1p(power).sum(axis=0) / 2

    def around(self, centres: np.ndarray) -> "StampModel":
        """Give the model of the stamps with these middles."""
        placed = copy(self)
        placed.profile = self.profile.around(centres)
        return placed

    def light(self, points: np.ndarray) -> np.ndarray:
        """Give the light of each stamp's points, on its pixels."""
        images = self.profile.with_slopes(points[..., :2].reshape(-1, 2), self.radius)[:, 0, self.inside]
        return (images.reshape(*points.shape[:2], -1) * points[..., 2:]).sum(axis=1)

    def _products(self, columns: np.ndarray) -> np.ndarray:
        """Give the columns' inner products under the inverse covariance at each amplitude, which is on axis 1."""
        count, size = columns.shape[:2]
        along = (columns.reshape(count * size, -1) @ self.modes).reshape(count, size, -1)
        lost = (along[:, :, None] * along[:, None]).reshape(count * size**2, -1) @ self.absorbed
        return (columns @ columns.swapaxes(1, 2))[:, None] - np.moveaxis(lost.reshape(count, size, size, -1), 3, 1)

    def without_points(self, data: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Give the log evidence of extended light alone."""
        return (-self._products((data / noise[:, None])[:, None])[..., 0, 0] / 2 - self.occam).max(axis=1)

    def explain(self, data: np.ndarray, noise: np.ndarray, points: np.ndarray, steps: int) -> Explanation:
        """Refine the points of each stamp by steps of Gauss and Newton, each at the amplitude of most evidence.

        The stamps take their steps together, which is 20 times as fast as `scipy.optimize.least_squares` on each.
        """
        (count, size), points, each = points.shape[:2], points.copy(), np.arange(len(points))
        longest, errors, evidence = LONGEST_STEP * self.profile.fwhm, np.zeros_like(points), np.zeros(count)
        for step in range(steps + 1):
            images = self.profile.with_slopes(points[..., :2].reshape(-1, 2), self.radius)[:, :, self.inside]
            images, flux = images.reshape(count, size, 3, -1), points[..., 2:] / noise[:, None, None]
            columns = np.empty((count, 3 * size + 1, data.shape[1]))
            columns[:, :-1] = images[:, :, [1, 2, 0]].reshape(count, 3 * size, -1)
            columns[:, -1] = data / noise[:, None] - (flux * images[:, :, 0]).sum(axis=1)
            products = self._products(columns)
            # The unknowns are each point's flux, and its move times its flux. A weak prior keeps the move short.
            units = np.maximum(flux, 0.1) * [1, 1, 0] + [0, 0, 1]
            prior = (np.array([1 / longest**2, 1 / longest**2, 1e-9]) / units**2).reshape(count, 1, 1, -1)
            normal, pull = (
                products[..., :-1, :-1] * (1 + 1e-4 * np.eye(3 * size)) + prior * np.eye(3 * size),
                products[..., -1, :-1],
            )
            scores = -products[..., -1, -1] / 2 - self.occam
            if step == steps:
                best = scores.argmax(axis=1)
                variances = np.diagonal(np.linalg.inv(normal[each, best]), axis1=1, axis2=2).reshape(points.shape)
                errors, evidence = np.sqrt(np.abs(variances)) / units, scores[each, best]
                errors[..., 2] *= noise[:, None]
                break
            moves = np.linalg.solve(normal, pull[..., None])[..., 0]
            best = (scores + (moves * pull).sum(axis=2) / 2).argmax(axis=1)
            move = moves[each, best].reshape(points.shape) / units
            move /= np.maximum(np.abs(move[..., :2]).max(axis=(1, 2)) / longest, 1)[:, None, None]
            points[..., :2] = (points[..., :2] + move[..., :2]).clip(-0.7 * self.radius, 0.7 * self.radius)
            points[..., 2] = np.maximum(points[..., 2] + move[..., 2] * noise[:, None], 0.1 * points[..., 2])
        return Explanation(points, errors, evidence)

    def split(self, data: np.ndarray, noise: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a pair in place of each single point, along the axis of what it leaves, and how significant that is."""
        down, across = (np.argwhere(self.inside).T - self.radius)[:, None] - points[:, 0, :2].T[..., None]
        left, light = data - (light := self.light(points)), light / (points[:, 0, 2:] + 1e-30)
        template = light * (across + 1j * down) ** 2
        moment = (template * left).sum(axis=1)
        significance = np.abs(moment) / (noise * np.linalg.norm(template, axis=1) / 2**0.5 + 1e-30)
        angle = np.angle(moment) / 2
        half = 0.35 * self.profile.fwhm * np.c_[np.sin(angle), np.cos(angle), 0 * angle]
        return (points + np.stack([half, -half], axis=1)) * [1, 1, 0.6], significance
