"""The Whittle likelihood of each region's periodogram: its own scene under its own blur, plus noise.

A region's scene is integrated out as a Gaussian whose spectrum is a power law, with a level that depends on the
direction. The noise has one colour in the whole picture, and a level in each region, since that follows brightness.

References
----------
Zhu, Cohen, Schiller and Milanfar (2013), Estimating spatially varying defocus blur from a single image, IEEE
Transactions on Image Processing 22(12).
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sapg_jax.inference import whittle
from sapg_jax.model.fourier import midpoints
from sapg_jax.model.noise import coloured
from sapg_jax.pipeline.fitting.spectrum import laplacian
from sapg_jax.pipeline.varying.regions import Regions


class SceneModel(NamedTuple):
    """The prior on a region's scene, whose spectrum is a power of 1 / |D|² with this mean and this deviation.

    `lobes` are the deviations of the terms of its logarithm that have two, four and six lobes around the origin.
    """

    slope: float
    slack: float
    lobes: tuple[float, ...]


EDGES = SceneModel(1.4, 0.3, (1.0, 0.7, 0.5))
"""A region with one edge has nearly all its power in one direction."""
POINTS = SceneModel(0.0, 0.05, (0.1, 0.1, 0.1))
NOISE_SPREAD = 0.3
"""The deviation of the logarithm of a region's noise level from the picture's."""
DEPTH = 1e-6
"""No kernel is right to this share of a region's highest power, so the noise floor is at least that."""
LONGEST_STEP = 1.5
"""In the logarithm of a power. The likelihood is far from quadratic over more."""


@cache
def _design(side: int, scene: SceneModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the terms of the logarithm of a scene's spectrum, and the mean and the precision of the coefficients."""
    slope, slack, lobes = scene
    grid = midpoints(side // 2)
    angle = np.arctan2(grid.rows[:, None], grid.columns).ravel()
    waves = [wave(2 * order * angle) for order in range(1, len(lobes) + 1) for wave in (np.cos, np.sin)]
    terms = np.array([np.ones_like(angle), -np.log(laplacian(side // 2).ravel() / 0.25), *waves], np.float32)
    deviations = np.array([30.0, slack, *np.repeat(lobes, 2), NOISE_SPREAD])
    return terms, np.r_[0, slope, np.zeros(len(waves) + 1)], deviations**-2


@cache
def _colours(side: int) -> np.ndarray:
    basis = coloured.basis(midpoints(side // 2))
    return basis - basis.mean(axis=1, keepdims=True)


class Likelihood:
    """The likelihood of some regions. Behind Hann's window, each cell is worth about one exponential variable.

    `noise_floor` is the power of an error that is not Gaussian, such as JPEG's. It is added to the data and the model.
    Each region has a row of coefficients: those of its scene's spectrum, and last the logarithm of its noise's level.
    """

    def __init__(self, regions: Regions, noise_floor: float, scene: SceneModel | None = None) -> None:
        scene = scene or (POINTS if regions.of_points else EDGES)
        self.terms, self.centre, self.precision = _design(regions.side, scene)
        self.side, self.squared = regions.side, laplacian(regions.side // 2).ravel()
        finest = regions.power[:, self.squared > coloured.NOISE_BAND].mean(axis=1)
        peak = (regions.power * (1.0 if regions.of_points else self.squared)).max(axis=1, keepdims=True)
        self.floor = (noise_floor + DEPTH * peak + 0.1 * np.quantile(finest, 0.25) + 1e-12).astype(np.float32)
        self.power = regions.power + self.floor
        self.log_power = np.log(self.power).sum(axis=1, dtype=float)
        quiet = regions.power[finest <= np.quantile(finest, 0.25)].mean(axis=0)
        self.noise = np.full_like(quiet, quiet[self.squared > coloured.NOISE_BAND].mean() + 1e-12)
        self.colour = np.zeros(len(coloured.SHRINKAGE))

    def residuals(self, response: np.ndarray, coefficients: np.ndarray) -> whittle.Residuals:
        """Evaluate the regions under |H|² = `response`, one row or a row for each. The cost includes the prior."""
        single = coefficients.astype(np.float32)
        scene = response * np.exp(np.minimum(single[:, :-1] @ self.terms, 60))
        now = whittle.residuals(self.power, scene, np.exp(single[:, -1:]) * self.noise, self.floor)
        prior = (coefficients - self.centre) ** 2 @ self.precision / 2
        return now._replace(cost=now.cost - self.log_power + prior)

    def equations(
        self, coefficients: np.ndarray, now: whittle.Residuals, slopes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each region's score and information in its coefficients, then in those where log |H|² has `slopes`."""
        both = whittle.log_linear(now, self.terms, slopes=slopes, products=self.terms[:, None] * self.terms)
        (score, information), size = (part.astype(float) for part in both), len(self.centre)
        score[:, :size] -= self.precision * (coefficients - self.centre)
        information[:, :size, :size] += np.diag(self.precision)
        return score, information

    def fit(self, response: np.ndarray, start: np.ndarray | None, steps: int) -> tuple[np.ndarray, whittle.Residuals]:
        """Fit the coefficients under a blur that is held. Without a `start`, the lowest frequencies give a guess."""
        coefficients = np.tile(self.centre, (len(self.power), 1)) if start is None else start
        if start is None:
            shape = response * np.exp(self.centre[:-1] @ self.terms).astype(np.float32) + 1e-20
            low = (response * np.exp(-4 * self.squared)).astype(np.float32)
            coefficients[:, 0] = np.log((low * self.power / shape).sum(axis=-1) / low.sum(axis=-1))
        now = self.residuals(response, coefficients)
        for _ in range(steps):
            coefficients = coefficients + whittle.scoring_step(*self.equations(coefficients, now), LONGEST_STEP)
            now = self.residuals(response, coefficients)
        return coefficients, now

    def shared_step(self, now: whittle.Residuals) -> np.ndarray:
        """Give the factor on each cell of every region's |H|² that makes them more likely."""
        return whittle.level_factors(now.signal, np.minimum(now.excess, 5), partial(np.sum, axis=0), 1, LONGEST_STEP)

    def learn_noise(self, coefficients: np.ndarray, now: whittle.Residuals, *, colour: bool) -> np.ndarray:
        """Take a step in the picture's level of noise, and in its colour. Give the coefficients on that new level."""
        if colour:
            centred, precision = _colours(self.side), 2 * now.noise.size * coloured.SHRINKAGE
            score = centred @ np.sum(now.noise * np.minimum(now.excess, 5), axis=0) - precision * self.colour
            step = np.linalg.solve(centred * np.sum(now.noise**2, axis=0) @ centred.T + np.diag(precision), score)
            step = whittle.shortened(step, LONGEST_STEP, step @ centred)
            self.colour, self.noise = self.colour + step, self.noise * np.exp(step @ centred).astype(np.float32)
        level = np.median(coefficients[:, -1])
        self.noise = self.noise * np.float32(np.exp(level))
        return np.c_[coefficients[:, :-1], coefficients[:, -1] - level]
