"""A field that is smooth, as a lens's is: a Gaussian process over the picture for each coordinate of the blur.

Each region's own blur departs a little from the field, since a scene has softness of its own, and a few depart far.
So the departures have Student's distribution. The scenes and the departures are integrated out by Laplace's method,
and how much the field may bend is chosen by the marginal likelihood that is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sapg_jax.inference import whittle
from sapg_jax.pipeline.varying.likelihood import LONGEST_STEP, Likelihood
from sapg_jax.pipeline.varying.regions import Regions
from sapg_jax.pipeline.varying.surface import Surface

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


class SmoothField(NamedTuple):
    """A field, the `cost` of a region under it in nats, and how much `leverage` each had in its first coordinate."""

    surface: Surface
    cost: float
    leverage: np.ndarray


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
    own, slack = np.tile(start, (len(regions.places), 1)), np.full((len(regions.places), 1, 1), scale**2)
    field, softer = Surface(start, limits, regions.shape, stretches), slack
    coefficients, shape = None, np.ones(regions.power.shape[1], np.float32)
    for done in range(rounds):
        response, slopes = respond(own)
        response = response * shape
        coefficients, now = likelihood.fit(response, coefficients, 1 if done else 3)
        if any_shape:
            change = likelihood.shared_step(now)
            shape, now = shape * change, likelihood.residuals(response * change, coefficients)
        score, information = likelihood.equations(coefficients, now, slopes)
        pull, precision = about_blur(score, information, size)
        pull = whittle.shortened(pull, 1.0, np.linalg.solve(precision + np.eye(size), pull[..., None])[..., 0])
        pull += (precision @ (own - start)[..., None])[..., 0]
        softer = np.linalg.inv(np.eye(size) + slack * precision)
        pull = (softer @ pull[..., None])[..., 0]
        field = field.fitted(regions.places, softer @ precision, pull, PATCHY[regions.of_points])
        mean = field.at(regions.places)
        score[:, -size:] += (mean - own) / slack[:, 0]
        information[:, -size:, -size:] += np.eye(size) / slack
        steps = whittle.scoring_step(score, information, LONGEST_STEP)
        steps = whittle.shortened(steps, LONGEST_MOVE, steps[:, -size:])
        own = np.clip(own + steps[:, -size:], *limits)
        coefficients = likelihood.learn_noise(coefficients + steps[:, :-size], now, colour=colour)
        squares = np.sum((own - mean) ** 2, axis=1) + np.trace(slack * softer, axis1=1, axis2=2)
        is_softer = np.einsum("pcf,pf,pc->p", slopes, now.signal, own - mean) < 0
        usual = scale * np.where(is_softer, SOFTER[regions.of_points], 1)
        slack = ((TAILS * usual**2 + squares) / (TAILS + size))[:, None, None]
    _, now = likelihood.fit(respond(field.at(regions.places))[0] * shape, coefficients, 3)
    return SmoothField(field, float(now.cost.mean()), 1 - softer[:, 0, 0])
