"""Restore a case, and compare the result with the truth."""

from typing import Any

import numpy as np
from skimage.restoration import richardson_lucy

import sapg_jax
from experiments.common import Row
from experiments.data import QUICK_SIDE, crop
from experiments.real.product import QUICK_MODEL
from experiments.simulated.robustness.conditions import Case
from sapg_jax.errors import DivergenceError, InputError
from sapg_jax.result.warnings import code_of

MOST_ITERATIONS, PATIENCE = 200, 3
"""Richardson–Lucy is followed until this many iterations have failed to improve on its best."""


def gain(image: np.ndarray, case: Case) -> float:
    """Give the decibels by which an image is nearer to the truth than the observation is."""
    before, after = (np.mean((np.asarray(one, float) - case.sharp)[case.scored] ** 2) for one in (case.observed, image))
    return float(10 * np.log10(before / after)) if np.isfinite(after) else -np.inf


def _shrunk(case: Case) -> Case:
    observed, sharp, scored = (
        crop(np.atleast_3d(one)[..., 0], QUICK_SIDE) for one in (case.observed, case.sharp, case.scored)
    )
    return case._replace(observed=observed.astype(np.float32), sharp=sharp, scored=scored)


def score(case: Case, quick: bool = False, **settings: Any) -> Row:
    """Give what `deconvolve` gains, finds and says. A refusal counts as a warning, with no gain and no blur."""
    if quick:
        case, settings = _shrunk(case), QUICK_MODEL | {"noise": "white"}
    try:
        result = sapg_jax.deconvolve(case.observed, **settings)
    except (InputError, DivergenceError) as error:
        empty = {"gain_db": 0.0, "fwhm_ratio": 0.0, "minimum": np.nan, "planes": 0, "noise": ""}
        return empty | {"warned": True, "codes": "refused", "notes": str(error)}
    return {
        "gain_db": gain(result.image, case),
        "fwhm_ratio": float(np.mean(result.fwhm)) / case.fwhm,
        "minimum": float(result.image.min()),
        "planes": len(result.planes),
        "noise": " ".join(result.noise.kinds),
        "warned": bool(result.warnings),
        "codes": " ".join(sorted(set(map(code_of, result.warnings)))),
        "notes": " | ".join(result.notes),
    }


def best_richardson_lucy(case: Case) -> tuple[float, int]:
    """Give the best gain of scikit-image's Richardson–Lucy with the true kernel, and the iteration that has it."""
    # It takes the scene to be black outside the image, so the image is extended until that no longer matters.
    margin = 2 * len(case.kernel)
    padded, best = np.pad(case.observed.astype(float), margin, mode="symmetric"), (-np.inf, 0)
    for iterations in range(1, MOST_ITERATIONS + 1):
        image = richardson_lucy(padded, case.kernel, num_iter=iterations, clip=False)
        best = max(best, (gain(image[margin:-margin, margin:-margin], case), iterations))
        if iterations - best[1] >= PATIENCE:
            break
    return best
