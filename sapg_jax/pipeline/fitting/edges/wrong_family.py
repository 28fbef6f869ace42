"""A quick look at whether a fitted Gaussian leaves unexplained what a disc or a path would explain."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sapg_jax.inference.edges.view import CONTRAST, View, halved_kernel
from sapg_jax.model.blurs.builtin import DISC, MOTION
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.edges.candidates import kernels_of, straight_paths
from sapg_jax.pipeline.fitting.edges.window import cut_windows, zero_scores
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.kernels import resized
from sapg_jax.pipeline.threads import beside
from sapg_jax.result.warnings import CodedWarning

SMALLEST_SIDE, SIDE, SUPPORT = 128, 256, 45
"""The look is taken in a small window, so that it adds little to a default call."""
RADII = np.geomspace(3.0, 20.0, 15)
LONGEST_PATH, PATH_RATIO = 24.0, 1.4
LEAD = 0.05
"""In nats a pixel. Under a true Gaussian, a disc can gain about half of this by the scene's own spectrum."""


@cache
def _rivals() -> np.ndarray:
    paths = straight_paths(LONGEST_PATH, PATH_RATIO)
    kernels = [kernels_of(DISC, RADII[:, None], SUPPORT), kernels_of(MOTION, paths, SUPPORT)]
    return halved_kernel(np.concatenate(kernels))


def _halved_view(patch: Patch) -> View:
    """Give the most detailed window at half the resolution. The zeros need no level of noise, which is costly."""
    values, seen = next(cut_windows(patch, SIDE))
    image, share = (part.reshape(len(part) // 2, 2, -1, 2).mean(axis=(1, 3)) for part in (values, seen))
    image = (image - image.mean()) * CONTRAST / (image.std() + np.finfo(image.dtype).eps)
    arrays: Any = image.astype(compiled.working_type()), share >= 0.5, np.zeros((), compiled.working_type())
    return View(*arrays)


def _best_score(view: View, halves: np.ndarray) -> float:
    return float(zero_scores(view, halves.astype(compiled.working_type())).max())


def look_for_rivals(patch: Patch) -> Callable[[np.ndarray], list[CodedWarning]]:
    """Start scoring the other families. Give the function that warns if they clearly beat a fitted kernel."""
    if min(patch.regions.shape[1:]) < SMALLEST_SIDE:
        return lambda kernel: []
    view = _halved_view(patch)
    rival = beside(lambda: _best_score(view, _rivals()))

    def about_gaussian(kernel: np.ndarray) -> list[CodedWarning]:
        fitted = _best_score(view, halved_kernel(resized(kernel, SUPPORT)[None]))
        text = "the blur looks more like defocus or motion than like the Gaussian that was fitted: try --blur auto"
        return [CodedWarning("wrong-family", text)] * (rival.result() > fitted + LEAD and len(kernel) <= SUPPORT)

    return about_gaussian
