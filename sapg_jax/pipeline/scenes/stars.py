"""Star fields: compact sources on a smooth sky."""

import numpy as np

from sapg_jax.inference.periodogram import taper
from sapg_jax.model.priors.builtin import POINTS
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.kernels import SHARP_PEAK
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.restorers.sky import MAD_TO_SIGMA
from sapg_jax.restorers.sources import SOURCES

HALO = 8
"""Pixels around a saturated one that are left out of the estimate, if LEAST_CLEAR of the image remains."""
LEAST_CLEAR = 0.2
BRIGHT = 8.0
"""A source counts when its peak is this many standard deviations of the background above the sky."""
SKEW = 4.0
"""Stars above their sky are more skewed than this, and cells or lit windows seldom are."""
FEWEST_SOURCES = 5
LARGEST_SOURCE = 150
"""The most pixels above that level for each source, on average, in a field of compact ones."""


def _above_sky(region: np.ndarray) -> np.ndarray:
    return region - np.asarray(compiled.background(SOURCES, region))


def _sky_noise(above: np.ndarray) -> float:
    """Give the standard deviation between the sources, once the sky has been taken off."""
    return float(MAD_TO_SIGMA * np.median(np.abs(above)))


def _whole_sources(region: np.ndarray, saturated: np.ndarray) -> np.ndarray:
    """Take off the sky, and fade out the borders and the saturated sources, so that the region wraps around.

    A source that is cut off can be thousands of times the noise. The chain would take very long to complete it,
    and meanwhile its sharp edge would pass for a narrower blur.
    """
    window = np.outer(*(taper(side) for side in region.shape))
    if saturated.any():
        from scipy.ndimage import distance_transform_edt

        distance = np.asarray(distance_transform_edt(~saturated))
        clear = window * np.sin(np.pi / 2 * np.clip((distance - HALO) / (2 * HALO), 0, 1)) ** 2
        window = clear / np.sqrt(np.mean(clear**2)) if np.mean(clear**2) > LEAST_CLEAR else window
    return (_above_sky(region) * window).astype(region.dtype)


def looks_like_stars(region: np.ndarray) -> bool:
    """Tell whether a region is compact, bright sources on an empty background."""
    sample = region[::4, ::4] - region[::4, ::4].mean()
    if np.mean(sample**3) < 2 * np.mean(sample**2) ** 1.5:  # not skewed: most pictures stop here
        return False
    above = _above_sky(region)
    if np.mean(above**3) < SKEW * np.mean(above**2) ** 1.5:
        return False
    level = BRIGHT * _sky_noise(above)
    bright = above[1:-1, 1:-1] > level
    peaks = bright.copy()
    for down, across in np.ndindex(3, 3):
        peaks &= above[1:-1, 1:-1] >= above[down : down + peaks.shape[0], across : across + peaks.shape[1]]
    sources, area = np.count_nonzero(peaks), np.count_nonzero(bright)
    one_sided = np.count_nonzero(above < -level) < area / 50
    return bool(sources >= FEWEST_SOURCES and one_sided and area < min(LARGEST_SOURCE * sources, region.size / 4))


STARS = Scene(
    prior=POINTS,
    centred=True,
    prepare=lambda regions, saturated, _: (np.stack(list(map(_whole_sources, regions, saturated))), "periodic"),
    # The fit's σ² includes the shot noise of bright sources, and would hide faint ones.
    quiet_noise=lambda above: _sky_noise(above) ** 2,
    compact=True,
    sharp_peak=SHARP_PEAK,
    # No kernel fits the core of a bright star to within the noise, and the restoration does not need it to.
    residual_limit=3.0,
)
