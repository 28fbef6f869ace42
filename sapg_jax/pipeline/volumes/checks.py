"""Reasons to doubt the fit of a volume, in plain words."""

from collections.abc import Iterator

import numpy as np

from sapg_jax.pipeline.checks import LOUD_RESIDUAL, MOSTLY_MISSING, NEAR_BOUND
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.volumes.counts import Counts
from sapg_jax.pipeline.volumes.fit import Outcome, alpha_limits
from sapg_jax.pipeline.volumes.request import VolumeRequest
from sapg_jax.result.doubts import Doubt

AT_HOME = {("aperture", "upper"), ("axial_reach", "upper"), ("lateral_reach", "upper")}
"""Bounds that a sound fit may end on: a perfect objective, and a haze that is never cut off."""


def about_estimates(fit: Outcome, request: VolumeRequest) -> Iterator[Doubt]:
    """Warn of a run that did not settle, or that ended on a bound."""
    if not fit.converged:
        yield Doubt(
            "not-converged", f"not converged: the estimates were still moving after {len(fit.theta_trace)} iterations"
        )
    for name, value, lower, upper in zip(request.blur.family.names, fit.alpha, *alpha_limits(request), strict=False):
        for side, limit in (("lower", lower), ("upper", upper)):
            if lower < upper and abs(value - limit) <= NEAR_BOUND * abs(limit) and (name, side) not in AT_HOME:
                text = f"{name} ended on its {side} bound, so the best fit may lie beyond it"
                yield Doubt("on-bound", f"{text}: check the optics, or widen the bounds to see")


def about_residual(fit: Outcome, sample: Picture, counts: Counts, boundary: str) -> Iterator[Doubt]:
    """Warn if what the restoration leaves over is louder than the noise."""
    values, weight = counts.of(sample)
    predicted = fit.predicted[tuple(map(slice, values.shape))]
    squares = (values - predicted) ** 2 / (counts.dark + counts.slope * np.maximum(predicted - counts.knee, 0))
    loudness = float(np.mean(squares * (1 if weight is None else weight), where=~sample.missing[..., 0]))
    if loudness > LOUD_RESIDUAL:
        remedy = "another kernel or other optics" + ", or an open boundary" * (boundary == "periodic")
        text = f"the model does not explain the volume: the residual is {loudness**0.5:.1f} times the noise level"
        yield Doubt("poor-fit", f"{text}. Try {remedy}")


def about_voxels(volume: Picture, counts: Counts) -> Iterator[str]:
    """Say which voxels were left out, and if the result goes below zero."""
    missing, saturated = np.count_nonzero(volume.missing), np.count_nonzero(volume.saturated)
    if saturated:
        yield f"{saturated} saturated voxels were left out, and were filled in from the light around them"
    if missing > saturated:
        yield f"{missing - saturated} NaN, infinite or masked values were left out, and are NaN in the result"
    if (share := missing / volume.missing.size) > MOSTLY_MISSING:
        yield Doubt("mostly-missing", f"{share:.0%} of the volume is missing, so the estimates are rough")
    if counts.base < 0:
        yield f"the background is below zero, so the result may go down to {counts.base:.4g}"
