"""A quick look at whether a fitted Gaussian leaves unexplained what a disc or a path would explain."""

from functools import cache

import numpy as np

from sapg_jax.model.blurs.builtin import DISC, MOTION
from sapg_jax.pipeline.fitting.edges.candidates import kernels_of, straight_paths
from sapg_jax.pipeline.fitting.edges.window import take_window
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.result.doubts import Doubt

SMALLEST_SIDE, SIDE, SUPPORT = 128, 256, 45
"""The look is taken in a small window, so that it adds little to a default call."""
RADII = np.geomspace(3.0, 20.0, 15)
LONGEST_PATH, PATH_RATIO = 24.0, 1.4
LEAD = 0.05
"""In nats a pixel. Under a true Gaussian, a disc can gain about half of this by the scene's own spectrum."""


@cache
def _rivals() -> np.ndarray:
    paths = straight_paths(LONGEST_PATH, PATH_RATIO)
    return np.concatenate([kernels_of(DISC, RADII[:, None], SUPPORT), kernels_of(MOTION, paths, SUPPORT)])


def about_gaussian(sample: Sample, kernel: np.ndarray) -> list[Doubt]:
    """Warn if the ripples in the sample's spectrum speak clearly for another family than that of `kernel`."""
    if min(sample.regions.shape[1:]) < SMALLEST_SIDE or len(kernel) > SUPPORT:
        return []
    fitted, *rivals = take_window(sample, SUPPORT, SIDE).ripples([kernel, *_rivals()])
    text = "the blur looks more like defocus or motion than like the Gaussian that was fitted: try --blur auto"
    return [Doubt("wrong-family", text)] * bool(max(rivals) > fitted + LEAD)
