"""The marginal likelihood of each region's periodogram: its own scene under its own blur, plus noise.

A region's scene is integrated out as a Gaussian whose spectrum is a power law, with a level that depends on the
direction. The noise has one colour in the whole picture, and a level in each region, since that follows brightness.

References
----------
Whittle (1954), On stationary processes in the plane, Biometrika 41(3/4). Zhu, Cohen, Schiller and Milanfar (2013),
Estimating spatially varying defocus blur from a single image, IEEE Transactions on Image Processing 22(12).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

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
"""No kernel is right to this share of a region's highest power, so what lies below it is hidden."""
LONGEST_STEP = 1.5
"""In the logarithm of a power. The likelihood is far from quadratic over more."""


class Design(NamedTuple):
    """The terms of the logarithm of a scene's spectrum, their products, and the prior on their coefficients.

    The prior has one more entry, for the level of the noise.
    """

    terms: np.ndarray
    products: np.ndarray
    centre: np.ndarray
    precision: np.ndarray


@cache
def _design(side: int, scene: SceneModel) -> Design:
    slope, slack, lobes = scene
    grid = midpoints(side // 2)
    angle = np.arctan2(grid.rows[:, None], grid.columns).ravel()
    waves = [wave(2 * order * angle) for order in range(1, len(lobes) + 1) for wave in (np.cos, np.sin)]
    terms = np.array([np.ones_like(angle), -np.log(laplacian(side // 2).ravel() / 0.25), *waves], np.float32)
    deviations = np.array([30.0, slack, *np.repeat(lobes, 2), NOISE_SPREAD])
    centre = np.r_[0, slope, np.zeros(len(waves) + 1)]
    return Design(terms, (terms[:, None] * terms).reshape(-1, len(angle)), centre, deviations**-2)


@cache
def _colours(side: int) -> np.ndarray:
    basis = coloured.basis(midpoints(side // 2))
    return basis - basis.mean(axis=1, keepdims=True)


class Account(NamedTuple):
    """How well some coefficients explain each region.

    Attributes
    ----------
    coefficients
        Those of each scene's spectrum, and last the logarithm of its noise's level.
    cost
        The negative log likelihood and prior of each region, in nats.
    scene, noise
        Their shares of the expected power in each cell.
    excess
        The periodogram over its expectation, less one.
    """

    coefficients: np.ndarray
    cost: np.ndarray
    scene: np.ndarray
    noise: np.ndarray
    excess: np.ndarray


class Likelihood:
    """The likelihood of some regions. Behind Hann's window, each cell is worth about one exponential variable.

    `hidden` is the power of an error that is not Gaussian, such as JPEG's. It is added to the data and the model.
    """

    def __init__(self, regions: Regions, hidden: float, scene: SceneModel | None = None) -> None:
        self.design = _design(regions.side, scene or (POINTS if regions.of_points else EDGES))
        self.side = regions.side
        self.squared = laplacian(regions.side // 2).ravel()
        finest = regions.power[:, self.squared > coloured.NOISE_BAND].mean(axis=1)
        peak = (regions.power * (1.0 if regions.of_points else self.squared)).max(axis=1, keepdims=True)
        self.floor = (hidden + DEPTH * peak + 0.1 * np.quantile(finest, 0.25) + 1e-12).astype(np.float32)
        self.power = regions.power + self.floor
        quiet = regions.power[finest <= np.quantile(finest, 0.25)].mean(axis=0)
        self.noise = np.full_like(quiet, quiet[self.squared > coloured.NOISE_BAND].mean() + 1e-12)
        self.colour = np.zeros(len(coloured.SHRINKAGE))

    def account(self, response: np.ndarray, coefficients: np.ndarray) -> Account:
        """Evaluate the regions under |H|² = `response`, which is one row or a row for each."""
        single = coefficients.astype(np.float32)
        scene = response * np.exp(np.minimum(single[:, :-1] @ self.design.terms, 60))
        noise = np.exp(single[:, -1:]) * self.noise
        inverse = 1 / (scene + noise + self.floor)
        ratio = self.power * inverse
        prior = (coefficients - self.design.centre) ** 2 @ self.design.precision / 2
        cost = (ratio - np.log(ratio)).sum(axis=1, dtype=float) + prior
        return Account(coefficients, cost, scene * inverse, noise * inverse, ratio - 1)

    def first(self, response: np.ndarray) -> Account:
        """Guess each scene's level from the lowest frequencies."""
        coefficients = np.tile(self.design.centre, (len(self.power), 1))
        shape = response * np.exp(self.design.centre[:-1] @ self.design.terms).astype(np.float32) + 1e-20
        low = (response * np.exp(-4 * self.squared)).astype(np.float32)
        coefficients[:, 0] = np.log((low * self.power / shape).sum(axis=-1) / low.sum(axis=-1))
        return self.account(response, coefficients)

    def equations(self, now: Account, slopes: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Give each region's score and Fisher information, in its coefficients and then in those of its blur.

        `slopes` are the derivatives of log |H|² in the latter, with shape (regions, size, cells).
        """
        terms, products, centre, precision = self.design
        others = now.noise[:, None]
        if slopes is not None:
            others = np.concatenate([others, now.scene[:, None] * slopes], axis=1)
        mixed = (others * now.scene[:, None]) @ terms.T
        inner = (now.scene**2 @ products.T).reshape(-1, len(terms), len(terms))
        information = np.block([[inner, mixed.swapaxes(1, 2)], [mixed, others @ others.swapaxes(1, 2)]]).astype(float)
        score = np.hstack([(now.scene * now.excess) @ terms.T, (others @ now.excess[..., None])[..., 0]]).astype(float)
        score[:, : len(centre)] -= precision * (now.coefficients - centre)
        information[:, : len(centre), : len(centre)] += np.diag(precision)
        return score, information

    def improved(self, response: np.ndarray, now: Account, steps: int) -> Account:
        """Fit the scenes and the levels of the noise under a blur that is held, by Fisher scoring."""
        for _ in range(steps):
            now = self.account(response, now.coefficients + newton_steps(*self.equations(now)))
        return now

    def shared_step(self, now: Account) -> np.ndarray:
        """Give the factor on each cell of every region's |H|² that makes them more likely."""
        score = np.sum(now.scene * np.minimum(now.excess, 5), axis=0)
        return np.exp(np.clip(score / (np.sum(now.scene**2, axis=0) + 1), -LONGEST_STEP, LONGEST_STEP))

    def learn_noise(self, now: Account, *, colour: bool) -> Account:
        """Take a step in the picture's level of noise, and in its colour. Give the account on that new level."""
        if colour:
            centred, precision = _colours(self.side), 2 * now.noise.size * coloured.SHRINKAGE
            score = centred @ np.sum(now.noise * np.minimum(now.excess, 5), axis=0) - precision * self.colour
            step = np.linalg.solve(centred * np.sum(now.noise**2, axis=0) @ centred.T + np.diag(precision), score)
            step /= max(np.abs(step @ centred).max() / LONGEST_STEP, 1)
            self.colour, self.noise = self.colour + step, self.noise * np.exp(step @ centred).astype(np.float32)
        coefficients = now.coefficients.copy()
        coefficients[:, -1] -= (level := np.median(coefficients[:, -1]))
        self.noise = self.noise * np.float32(np.exp(level))
        return now._replace(coefficients=coefficients)


def newton_steps(score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Give each region's step, shortened so that no coefficient moves far."""
    steps = np.linalg.solve(information, score[..., None])[..., 0]
    return steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
