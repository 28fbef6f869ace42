"""The Poisson–Gaussian likelihood: photons of some gain, and Gaussian read noise.

A datum whose level is λ has the variance v = σ² + gain · max(λ − offset, 0). The likelihood is the one whose slope in λ
is (λ − y) / v. That is Poisson's exactly if there is no read noise, the Gaussian if there is no gain, and the shifted
Poisson between them. The data may be negative.

References
----------
Foi, Trimeche, Katkovnik and Egiazarian (2008), Practical Poissonian-Gaussian noise modeling and fitting for
single-image raw-data, IEEE Transactions on Image Processing 17(10). Wedderburn (1974), Quasi-likelihood functions,
generalized linear models, and the Gauss-Newton method, Biometrika 61(3).
"""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.model.noise.noise import ByLevel, Noise

LEAST_PHOTONS = 0.1
"""The dark has the variance of at least this many photons. With none, one count there would be impossible."""
DARKEST = 0.1
"""No pixel is believed to have less than this share of the mean variance: a count of zero is not exact."""


def _variance(sigma2: Array, colour: Array, level: Array) -> Array:
    gain, offset = colour
    return jnp.maximum(sigma2, LEAST_PHOTONS * gain**2) + gain * jnp.maximum(level - offset, 0.0)


def _misfit(sigma2: Array, colour: Array, level: Array, data: Array) -> Array:
    """Integrate (t − y) / v(t) from the datum to the level, below the offset and above it."""
    (gain, offset), own = colour, _variance(sigma2, colour, data)
    low, high = (jnp.where(level < offset, *pair) for pair in ((level, offset), (offset, level)))
    below = ((low - data) ** 2 - (jnp.minimum(data, offset) - data) ** 2) / (2 * _variance(sigma2, colour, offset))
    rise = high - (first := jnp.maximum(data, offset))
    growth = gain * rise / own
    safe = jnp.where(small := jnp.abs(growth) < 0.01, 1.0, growth)
    bend = jnp.where(small, 1 / 2 - growth / 3 + growth**2 / 4, (safe - jnp.log1p(safe)) / safe**2)
    return below + rise / own * ((first - data) * (1 - growth * bend) + rise * bend) + jnp.log(own) / 2


POISSON = Noise("poisson", lambda sigma2, *_: sigma2, (0.0, 0.0), by_level=ByLevel(_variance, _misfit), scales=(0,))
"""σ² is the variance at the offset and below it. The two coefficients are the gain and that offset."""


def photon_weights(
    level: Float[ArrayLike, "h w"], gain: ArrayLike, offset: ArrayLike = 0.0, read_noise: ArrayLike = 0.0
) -> tuple[Float[Array, "h w"], Float[Array, ""]]:
    """Describe noise of variance ``gain * (level - offset) + read_noise**2`` to `estimate` and `restore`.

    Parameters
    ----------
    level
        The image without its noise, as nearly as it is known: a smoothed copy, or a reblurred restoration.
        Weights made from the noisy pixels themselves would favour those that happen to be dark.
    gain, offset, read_noise
        The value of one photon, the level of no light, and the standard deviation there.

    Returns
    -------
    weight, sigma2
        Pixel i has variance ``sigma2 / weight[i]``, and the weights are at most 1.

    Examples
    --------
    >>> weight, sigma2 = photon_weights(jnp.array([[10.0, 40.0]]), gain=2.0)
    >>> weight.tolist(), float(sigma2)
    ([[1.0, 0.25]], 20.0)
    """
    variance = gain * jnp.maximum(jnp.asarray(level, dtype=float) - offset, 0.0) + jnp.square(read_noise)
    variance = jnp.maximum(variance, DARKEST * jnp.mean(variance) + jnp.finfo(variance.dtype).tiny)
    return jnp.min(variance) / variance, jnp.min(variance)
