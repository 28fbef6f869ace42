"""Natural pictures: extended things with edges, as a camera or a microscope sees them."""

import numpy as np

from sapg_jax.model.priors.prior import Prior
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.pipeline.scenes.stars import looks_like_stars
from sapg_jax.result.doubts import Doubt

SOFT_PEAK = 0.3
"""Pictures that pass for sharp show smooth blurs down to this peak, which is a FWHM of 1.7 px."""


def natural(prior: Prior) -> Scene:
    """Make the scene that is estimated as it stands, under `prior`."""

    def doubts(region: np.ndarray) -> list[Doubt]:
        text = (
            f"the image looks like a star field, where the {prior.name} prior misjudges the blur and "
            "erases faint sources: use the prior 'points'"
        )
        return [Doubt("star-field", text)] * looks_like_stars(region)

    return Scene(
        prior=prior,
        centred=prior.shift_invariant,
        prepare=lambda regions, saturated, boundary: (regions, boundary),
        sharp_peak=SOFT_PEAK,
        doubts=doubts,
    )
