"""The notes and warnings that any kind of image can call for, in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.result.field import BlurField
from sapg_jax.result.warnings import CodedWarning

NEAR_BOUND = 0.005
"""Within this share of a limit, an average of projected iterates is as good as on it."""
MOSTLY_MISSING = 0.3
SATURATED_SOURCES = 0.005
"""Sources cover little of a sky. If this share of its pixels is saturated, so are all but the faintest of them."""
LOUD_RESIDUAL = 1.5
"""The limit on the residual's variance over the noise's."""
STRIP = 256
"""The rows that are counted at once, so that no mask of a large picture is copied."""


def on_bounds(names: Iterable[str], values: np.ndarray, limits: Iterable) -> Iterator[tuple[str, str, float]]:
    """Yield the name of each free parameter that ended on a limit, which limit that is, and its value."""
    for name, value, lower, upper in zip(names, values, *limits, strict=False):
        for side, limit in (("lower", lower), ("upper", upper)):
            if lower < upper and abs(value - limit) <= NEAR_BOUND * (abs(limit) or upper - lower):
                yield name, side, limit


def on_bound(name: str, side: str, remedy: str = "widen the bounds to see") -> CodedWarning:
    return CodedWarning("on-bound", f"{name} ended on its {side} bound, so the best fit may lie beyond it: {remedy}")


def still_moving(iterations: int) -> CodedWarning:
    return CodedWarning(
        "not-converged", f"not converged: the estimates were still moving after {iterations} iterations"
    )


def about_photons(gain: float | None) -> list[str]:
    return [f"the noise grows with brightness, as that of photons does: one is worth {gain:.3g}"] if gain else []


def about_field(field: BlurField | None) -> Iterator[str]:
    """Say how much the blur varies."""
    if field is not None:
        yield (
            f"the blur varies across the image, from a FWHM of {field.widths.min():.1f} to "
            f"{field.widths.max():.1f} px; the kernel and its parameters are those in the middle"
        )
        if field.widths.min() == 0:
            yield "the parts that are in focus were left as they are"


def about_pixels(picture: Picture, compact: bool) -> Iterator[str]:
    """Say how many pixels were left out. A `compact` scene is made of points."""
    absent = left_out = 0
    for row in range(0, len(picture.missing), STRIP):
        part = picture.crop(np.s_[row : row + STRIP])
        absent += np.count_nonzero(part.missing & ~part.kept & ~part.repaired)
        left_out += np.count_nonzero(part.missing & ~part.kept | part.saturated)
    if absent:
        yield f"{absent} NaN, infinite or masked values were left out, and are NaN in the result"
    if compact and picture.saturated.mean() > SATURATED_SOURCES:
        yield CodedWarning("mostly-missing", "most of the sources' light is saturated, so the estimates are rough")
    elif (share := float(left_out / picture.missing.size)) > MOSTLY_MISSING:
        yield CodedWarning("mostly-missing", f"{share:.0%} of the image is missing, so the estimates are rough")
