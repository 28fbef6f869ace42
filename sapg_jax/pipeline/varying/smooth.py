"""A field that is smooth, as a lens's is: a Gaussian process over the picture for each coordinate of the blur.

Each region's own blur departs a little from the field, since a scene has softness of its own, and a few depart far.
So the departures have Student's distribution. The scenes and the departures are integrated out by Laplace's method,
and how much the field may bend is chosen by the marginal likelihood that is left.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapters 2 and 5.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sapg_jax.pipeline.varying.likelihood import Account, Likelihood, newton_steps
from sapg_jax.pipeline.varying.regions import Regions

Respond = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Gives |H|² and the derivatives of its logarithm, for each row of coordinates."""

ROUNDS = 10
DEPARTURE = {False: 0.05, True: 0.02}
"""The scale of a region's departure from the field, in a scene of edges and in one of points."""
SOFTER = {False: 4.0, True: 2.0}
"""A scene may be much softer than the lens makes it, but hardly sharper, so a departure that way is so much wider."""
PATCHY = {False: 0.15, True: 0.003}
"""The deviation of a scene's own softness over large parts of the picture. Only a bend beyond it is the lens's."""
TAILS = 3.0
"""The degrees of freedom of that departure."""
LONGEST_MOVE = 0.4
"""Of a region's coordinates in one round. Its spectrum is far from linear in them over more."""
LENS, TILT = 0.5, 0.1
"""The deviations of the terms that a centred lens has, and of those that a tilt adds."""
BENDS, KNOTS = (0.003, 0.02, 0.06, 0.15, 0.3, 0.6), 6
"""The deviations that are tried for the rest of the field, which is a sum of so many bumps along the longer side."""


def _features(places: np.ndarray, shape: tuple[int, int], size: int, stretches: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the terms of each coordinate's field, with shape (size, places, terms), and their deviations.

    The deviation of a bump is left as zero. A lens's stretch is along the radius or across it.
    """
    middle = (np.array(shape) - 1) / 2
    down, right = ((places - middle) / np.hypot(*middle)).T
    radius, turn = np.hypot(down, right), 2 * np.arctan2(-down, right)
    radial = np.stack([np.hypot(radius, 0.1), radius**2, radius**3], axis=1)
    spacing = max(shape) / (KNOTS - 1)
    knots = (np.linspace(0, side, max(round(side / spacing), 1) + 1) for side in shape)
    rows, columns = (np.exp(-(((places[:, [k]] - at) / spacing) ** 2)) for k, at in enumerate(knots))
    bumps = (rows[:, :, None] * columns[:, None, :]).reshape(len(places), -1)
    lens = [radial] * (size - 2 * stretches)
    lens += [radial * (radius / radial[:, 0] * wave(turn))[:, None] for wave in (np.cos, np.sin)] * stretches
    terms = [np.column_stack([np.ones(len(places)), own, down, right, bumps]) for own in lens]
    return np.array(terms), np.r_[3.0, [LENS] * 3, TILT, TILT, np.zeros(bumps.shape[1])]


class SmoothField(NamedTuple):
    """The coordinates of a blur, as a function of the place.

    `cost` is that of a region under it, in nats, and `say` is how much each region told of the first coordinate.
    """

    origin: np.ndarray
    weights: np.ndarray
    limits: np.ndarray
    shape: tuple[int, int]
    stretches: bool
    cost: float
    say: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        """Give a row of coordinates for each (row, column)."""
        terms, _ = _features(places, self.shape, len(self.origin), self.stretches)
        return np.clip(self.origin + np.einsum("cpt,ct->pc", terms, self.weights), *self.limits)


def _regress(
    terms: np.ndarray, deviations: np.ndarray, precision: np.ndarray, pull: np.ndarray, patchy: float
) -> np.ndarray:
    """Give the posterior mean of the terms' weights, under the bend that has the most evidence."""
    size, _, count = terms.shape
    information = np.block([[terms[i].T * precision[:, i, j] @ terms[j] for j in range(size)] for i in range(size)])
    score = np.einsum("cpt,pc->ct", terms, pull).ravel()
    fits = []
    for bend in BENDS:
        scale = np.tile(np.where(deviations > 0, deviations, bend), size)
        factor = linalg.cho_factor(scale[:, None] * information * scale + np.eye(len(scale)))
        weights = scale * linalg.cho_solve(factor, scale * score)
        share = np.tile(np.where(deviations > 0, 1, max(1 - (patchy / bend) ** 2, 0)), size)
        fits.append((score @ weights / 2 - np.log(np.diag(factor[0])).sum(), share * weights))
    return max(fits, key=lambda fit: fit[0])[1].reshape(size, count)


def about_blur(score: np.ndarray, information: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each region's score and information in the last `size` parameters, with the others integrated out."""
    cross = information[:, -size:, :-size]
    solved = np.linalg.solve(information[:, :-size, :-size], np.dstack([score[:, :-size], cross.swapaxes(1, 2)]))
    return score[:, -size:] - (cross @ solved)[..., 0], information[:, -size:, -size:] - (cross @ solved)[..., 1:]


def fit_smooth(
    regions: Regions,
    likelihood: Likelihood,
    respond: Respond,
    start: np.ndarray,
    limits: np.ndarray,
    *,
    stretches: bool,
    colour: bool,
    rounds: int = ROUNDS,
    any_shape: bool = False,
) -> SmoothField:
    """Fit the field from a uniform blur with the coordinates `start`.

    With `any_shape`, the spectra of all the blurs are multiplied by one free function, which is fitted too.
    """
    size, scale = len(start), DEPARTURE[regions.of_points]
    terms, deviations = _features(regions.places, regions.shape, size, stretches)
    own, slack = np.tile(start, (len(regions.places), 1)), np.full((len(regions.places), 1, 1), scale**2)
    field = SmoothField(
        start, np.zeros((size, len(deviations))), limits, regions.shape, stretches, np.inf, np.zeros(len(own))
    )
    now: Account | None = None
    shape = np.ones(regions.power.shape[1], np.float32)
    for done in range(rounds):
        response, slopes = respond(own)
        response = response * shape
        now = likelihood.first(response) if now is None else likelihood.account(response, now.coefficients)
        now = likelihood.improved(response, now, 1 if done else 3)
        if any_shape:
            change = likelihood.shared_step(now)
            shape, now = shape * change, likelihood.account(response * change, now.coefficients)
        score, information = likelihood.equations(now, slopes)
        pull, precision = about_blur(score, information, size)
        pull /= np.maximum(np.abs(np.linalg.solve(precision + np.eye(size), pull[..., None])).max(axis=1), 1)
        pull += (precision @ (own - start)[..., None])[..., 0]
        softer = np.linalg.inv(np.eye(size) + slack * precision)
        field = field._replace(
            weights=_regress(
                terms, deviations, softer @ precision, (softer @ pull[..., None])[..., 0], PATCHY[regions.of_points]
            )
        )
        field = field._replace(say=1 - softer[:, 0, 0])
        mean = field.at(regions.places)
        score[:, -size:] += (mean - own) / slack[:, 0]
        information[:, -size:, -size:] += np.eye(size) / slack
        steps = newton_steps(score, information)
        steps /= np.maximum(np.abs(steps[:, -size:]).max(axis=1, keepdims=True) / LONGEST_MOVE, 1)
        own = np.clip(own + steps[:, -size:], *limits)
        now = likelihood.learn_noise(now._replace(coefficients=now.coefficients + steps[:, :-size]), colour=colour)
        squares = np.sum((own - mean) ** 2, axis=1) + np.trace(slack * softer, axis1=1, axis2=2)
        is_softer = np.einsum("pcf,pf,pc->p", slopes, now.scene, own - mean) < 0
        usual = scale * np.where(is_softer, SOFTER[regions.of_points], 1)
        slack = ((TAILS * usual**2 + squares) / (TAILS + size))[:, None, None]
    assert now is not None
    response = respond(field.at(regions.places))[0] * shape
    now = likelihood.improved(response, likelihood.account(response, now.coefficients), 3)
    return field._replace(cost=float(now.cost.mean()))
