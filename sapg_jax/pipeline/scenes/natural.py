"""Natural pictures: extended things with edges, as a camera or a microscope sees them."""

from sapg_jax.model.priors.prior import Prior
from sapg_jax.pipeline.scenes.scene import Scene

SOFT_PEAK = 0.3
"""Pictures that pass for sharp show smooth blurs down to this peak, which is a FWHM of 1.7 px."""


def natural(prior: Prior) -> Scene:
    """Make the scene that is estimated as it stands, under `prior`."""
    return Scene(
        prior=prior,
        centred=prior.shift_invariant,
        prepare=lambda regions, saturated, boundary: (regions, boundary),
        sharp_peak=SOFT_PEAK,
    )
