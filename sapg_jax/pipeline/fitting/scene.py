"""What SAPG needs to know of a scene: whether it is made of extended things with edges, or of points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sapg_jax.inference.periodogram import taper
from sapg_jax.model.priors.builtin import POINTS
from sapg_jax.model.priors.prior import Prior
from sapg_jax.noise_level import spread
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.kernels import SHARP_PEAK
from sapg_jax.restorers import RESTORERS
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.restorers.sources import SOURCES

SOFT_PEAK = 0.3
"""Pictures that pass for sharp show smooth blurs down to this peak, which is a FWHM of 1.7 px."""
HALO = 8
"""Pixels around a saturated one that are left out of the estimate, if LEAST_CLEAR of the image remains."""
LEAST_CLEAR = 0.2


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The preparation, the prior and the restorer that suit one kind of picture.

    Attributes
    ----------
    prior
        It names its restorer, so that the pure `restore` makes the same choice.
    centred
        Whether the picture's mean may be taken off for the work.
    prepare
        ``prepare(regions, saturated, boundary)`` gives the regions to estimate on, and their boundary.
    quiet_noise
        ``quiet_noise(values)`` gives the noise variance to restore at, from the prepared pixels, if it is lower
        than the fit's.
    compact
        Whether it is made of points, which must not be taken for outliers, and whose restorer allows for their
        photon noise and for the kernel's error by itself.
    sharp_peak
        A smooth kernel with this share of its weight on one pixel is no blur at all.
    residual_limit
        Residuals count for no more than this many standard deviations when the fit is checked.
    """

    prior: Prior
    centred: bool
    prepare: Callable[[np.ndarray, np.ndarray, str], tuple[np.ndarray, str]]
    quiet_noise: Callable[[np.ndarray], float] | None = None
    compact: bool = False
    sharp_peak: float
    residual_limit: float = np.inf

    @property
    def restorer(self) -> Restorer:
        return RESTORERS[self.prior.restorer]


def _above_sky(region: np.ndarray) -> np.ndarray:
    return region - np.asarray(compiled.background(SOURCES, region))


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
    quiet_noise=lambda above: spread(above) ** 2,
    compact=True,
    sharp_peak=SHARP_PEAK,
    # No kernel fits the core of a bright star to within the noise, and the restoration does not need it to.
    residual_limit=3.0,
)


def choose_scene(prior: Prior) -> Scene:
    """Give the scene of a prior. Unless that is for points, the picture is estimated as it stands."""
    natural = Scene(
        prior=prior,
        centred=prior.shift_invariant,
        prepare=lambda regions, saturated, boundary: (regions, boundary),
        sharp_peak=SOFT_PEAK,
    )
    return STARS if prior is POINTS else natural
