"""A quick look at whether the blur changes across a picture. Every call takes it, so it compiles nothing.

The blur is taken to be one kernel of any shape, followed by a Gaussian whose size and stretch are a smooth field. A
uniform blur of any family then leaves that field flat.
"""

from typing import NamedTuple

import numpy as np

from sapg_jax.model.blurs.builtin import FWHM_PER_SIGMA
from sapg_jax.model.blurs.charts import MOST_STRETCH
from sapg_jax.model.fourier import midpoints
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.varying.likelihood import Likelihood
from sapg_jax.pipeline.varying.regions import take_regions
from sapg_jax.pipeline.varying.smooth import fit_smooth
from sapg_jax.result.warnings import CodedWarning

SIDE, REGIONS, FEWEST, ROUNDS = 48, 160, 12, 6
"""The side of a region, about the most of them that are used, the fewest that say anything, and the fit's rounds."""
SPACING = 64
"""Regions are no closer than this, unless there would be very few, which keeps the look to a small share of a call."""
START, LIMITS = 1.2, (0.3, 10.0)
"""Of the Gaussian's standard deviation, in pixels."""
SHARES = (0.03, 0.97)
"""The quantiles of the regions' widths that stand for the narrowest and the widest."""
SHARP = 2.8
"""Parts of a picture that passes for sharp seem to be blurred up to this FWHM."""
WORTHWHILE, CLEAR = {False: 1.55, True: 1.12}, {False: 1.75, True: 1.5}
"""The ratios from which a field is estimated when it is asked for, and from which it is advised when it is not, in a
scene of edges and in one of points. Under a uniform blur, nine photographs in ten stay below 1.45."""
ADVICE = "so one kernel cannot suit all of it: try --varying (varying=True)"


class Variation(NamedTuple):
    """The greatest width of the blur over the least, and roughly that greatest FWHM in pixels."""

    ratio: float
    widest: float
    of_points: bool

    def exceeds(self, ratios: dict[bool, float]) -> bool:
        """Tell whether it is more than the scene's own softness would give, for which `ratios` are the limits."""
        return self.ratio > ratios[self.of_points] and (self.of_points or self.widest > SHARP)

    def warnings(self) -> list[CodedWarning]:
        """Warn, if it is clear, that one kernel was not enough."""
        text = f"the blur varies across the image, by a factor of about {self.ratio:.1f} in its width"
        return [CodedWarning("varying-blur", f"{text}, {ADVICE}")] * self.exceeds(CLEAR)


def variation_of(coordinates: np.ndarray, weights: np.ndarray, of_points: bool) -> Variation:
    """Give the range of a blur that has these coordinates of a `GaussianChart`, at places of these weights."""
    size, axial, diagonal = coordinates.T
    mean_and_long = np.stack([size, size + np.hypot(axial, diagonal)], axis=1)
    ends = np.quantile(mean_and_long, SHARES, axis=0, weights=weights + 1e-9, method="inverted_cdf")
    return Variation(float(np.exp(np.ptp(ends, axis=0).max())), FWHM_PER_SIGMA * float(np.exp(ends.max())), of_points)


def look_for_variation(picture: Picture, units: WorkingUnits, of_points: bool, hidden: float) -> Variation | None:
    """Give the range of the blur's width, or None if the picture is too small or too empty to show it."""
    rows, columns, _ = picture.values.shape
    if min(rows, columns) <= SIDE or rows * columns < FEWEST * SIDE**2:
        return None
    spacing = max(
        (rows * columns / REGIONS) ** 0.5,
        max(rows, columns) / REGIONS,
        min(SPACING, (rows * columns / 30) ** 0.5),
        SIDE,
    )
    regions, grid = take_regions(picture, units, of_points, SIDE, spacing).used(), midpoints(SIDE // 2)
    if len(regions.power) < FEWEST:
        return None
    down, right = np.broadcast_arrays(grid.rows[:, None], grid.columns)
    forms = np.array([right**2 + down**2, right**2 - down**2, -2 * right * down], np.float32).reshape(3, -1)

    def respond(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the Gaussian of a `GaussianChart`, and its derivatives to the first order in the stretch."""
        variance, amount = np.exp(2 * places[:, :1]), 2 * np.hypot(*places[:, 1:].T)[:, None] + 1e-9
        weights = variance * np.hstack([np.cosh(amount), 2 * places[:, 1:] * np.sinh(amount) / amount])
        exponent = np.minimum(weights.astype(np.float32) @ forms, 30)
        stretching = weights[:, :1, None] * forms[1:] + weights[:, 1:, None] * forms[0]
        return np.exp(-exponent), -2 * np.concatenate([exponent[:, None], stretching], axis=1, dtype=np.float32)

    start, limits = np.array([np.log(START), 0, 0]), np.c_[np.log(LIMITS), np.outer([-1, 1], [MOST_STRETCH] * 2)]
    likelihood = Likelihood(regions, hidden)
    field = fit_smooth(
        regions, likelihood, respond, start, limits, stretches=True, colour=True, rounds=ROUNDS, any_shape=True
    )
    return variation_of(field.surface.at(regions.places), field.leverage**2, of_points)
