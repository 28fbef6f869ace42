"""What a scene is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sapg_jax.model.priors.prior import Prior
from sapg_jax.restorers import RESTORERS
from sapg_jax.restorers.restorer import Restorer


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
