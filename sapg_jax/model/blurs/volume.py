"""Blurs of a volume or a line that need no optics: a Gaussian, and a kernel that was measured.

A volume's kernel is no cube, so each family is made for one shape of kernel, and ignores the model's support.
"""

from functools import lru_cache, reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.model.blurs.family import FWHM_PER_SIGMA, BlurFamily
from sapg_jax.model.fourier import Shape

NARROWEST = 3.0
"""The largest inverse width. A neighbour then gets a hundredth of the light."""
DEVIATIONS_HELD = 2.0
"""The widest Gaussian has this many standard deviations inside the kernel, on each side."""


@lru_cache(maxsize=16)
def gaussian(support: Shape) -> BlurFamily:
    """Make the Gaussian family. As in a picture, α is one over each standard deviation: across, down, then in depth."""
    offsets = np.ix_(*(np.arange(side, dtype=np.float32) - side // 2 for side in support))[::-1]

    def weights(alpha: Array, _: int) -> Array:
        return reduce(jnp.multiply, (jnp.exp(-((alpha[k] * offset) ** 2) / 2) for k, offset in enumerate(offsets)))

    return BlurFamily(
        "gaussian",
        ("alpha_h", "alpha_v", "alpha_z")[: len(support)],
        weights,
        lambda _: (tuple(DEVIATIONS_HELD / (side // 2) for side in support[::-1]), (NARROWEST,) * len(support)),
        symmetric=True,
        fwhm=lambda alpha: (FWHM_PER_SIGMA / alpha).tolist(),
    )


@lru_cache(maxsize=16)
def known(support: Shape) -> BlurFamily:
    """Make the family whose α is the voxels of a kernel, so that a new one of the same shape never recompiles."""
    return BlurFamily("known", (), lambda alpha, _: alpha.reshape(support), lambda _: ((), ()), estimated=False)
