"""Points on a smooth sky, as SAPG sees them: for the paper's method, and for fields with no star to measure."""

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
