"""The adaptive prior's filter: log W = Σ β_j B_j over frequency.

Every B_j has mean zero, so det W = 1 and the prior's normaliser does not depend on β.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.fourier import Frequencies

LEADING_TERMS = 4
"""The slope and three anisotropies. The next four let each of these change with frequency."""
COARSE = 4.0
"""The rate in the last term, exp(−4 |D|²), which fits the lowest frequencies separately.

Those frequencies say little about the blur, and would otherwise bias the slope.
"""

MEAN_LOG = 1.1662436
"""The mean of log |D|² over all frequencies: four times Catalan's constant over π."""
MEAN_LOG_SQUARED = 0.7114532
MEAN_FOURFOLD = -0.2732395
MEAN_LOG_FOURFOLD = -0.2010410
MEAN_COARSE = 0.0205727

SHRINKAGE = np.array([0.006, 0, 0, 0, 0.1, 0.1, 0.1, 0.01, 0.03], dtype=np.float32)
"""The precision, per pixel, of a Gaussian prior on each β_j.

Without this prior, the later terms can imitate a smooth kernel. If they were fixed at zero instead, the part of the
scene's spectrum that they describe would be taken for blur. The kernel error changes by about a tenth when one of
these values changes tenfold.
"""
TERMS = len(SHRINKAGE)
CENTRE = np.array([0.15] + [0] * (TERMS - 1), dtype=np.float32)
"""The mean of that prior. The mean slope is the one typical of sharp photographs.

A kernel with heavy tails has nearly a power law for its spectrum, so the data hardly tell it from a steeper
image. The weak prior on the slope settles such ties, which would otherwise end in gross over-sharpening.
"""
LOWEST = np.array([-0.3] + [-3.0] * (TERMS - 1), dtype=np.float32)
HIGHEST = np.full(TERMS, 3.0, dtype=np.float32)
"""The limits of β.

At a slope of −0.5 the scene would be white noise, and all of the image's smoothness would be taken for blur.
The lower limit keeps the fit away from such solutions.
"""


def _centred_basis(grid: Frequencies) -> list[Array]:
    """Give the B_j of a line, which has no anisotropy, or of a volume, whose depth takes the fourfold term's place."""
    varies, parts = grid.laplacian > 0, grid.laplacians
    laplacian = jnp.where(varies, grid.laplacian, 1.0)
    counts = varies * np.where(np.abs(np.sin(np.ix_(*grid)[-1])) < 1e-9, 1.0, 2.0).astype(np.float32)

    def centred(term: Array) -> Array:
        return jnp.where(varies, term - jnp.average(term, weights=counts), 0.0)

    slope, shapes = centred(jnp.log(laplacian)), [jnp.zeros_like(laplacian)] * 3
    if len(grid) == 3:
        down, across = (jnp.asarray(np.sin(axis), dtype=float) for axis in np.ix_(*grid)[1:])
        shapes = [centred(part / laplacian) for part in (parts[2] - parts[1], 2 * down * across, 2 * parts[0])]
    return [
        slope,
        *shapes,
        *(centred(slope * term) for term in (slope, *shapes)),
        centred(3 * jnp.exp(-COARSE * laplacian)),
    ]


def basis(grid: Frequencies, terms: int) -> list[Float[Array, "rows columns"]]:
    """Give the first `terms` of the B_j. They are zero at frequency zero, which the prior ignores."""
    if len(grid) != 2 or min(map(len, grid)) == 1:
        return _centred_basis(grid)[:terms]
    vertical, horizontal = grid.laplacians
    varies = grid.laplacian > 0
    laplacian = jnp.where(varies, grid.laplacian, 1.0)
    sines = [jnp.asarray(np.sin(axis), dtype=float) for axis in grid]
    slope = jnp.log(laplacian) - MEAN_LOG
    axial = (horizontal - vertical) / laplacian
    diagonal = 2 * sines[0][:, None] * sines[1][None, :] / laplacian
    fourfold = 2 * axial**2 - 1 - MEAN_FOURFOLD
    every = [slope, axial, diagonal, fourfold]
    every += [
        slope**2 - MEAN_LOG_SQUARED,
        slope * axial,
        slope * diagonal,
        slope * fourfold - MEAN_LOG_FOURFOLD,
    ]
    every += [3 * (jnp.exp(-COARSE * vertical) * jnp.exp(-COARSE * horizontal) - MEAN_COARSE)]
    return [jnp.where(varies, term, 0.0) for term in every[:terms]]


def penalty(beta: Float[Array, " terms"]) -> Float[Array, ""]:
    """Give the negative log prior of β, per pixel."""
    return jnp.sum(SHRINKAGE[: len(beta)] * (beta - CENTRE[: len(beta)]) ** 2) / 2


def log_gain(beta: Float[Array, " terms"], grid: Frequencies) -> Array:
    """Return log W, the logarithm of the filter's gain, at each frequency of `grid`."""
    return sum((beta[j] * term for j, term in enumerate(basis(grid, len(beta)))), start=jnp.zeros(()))
