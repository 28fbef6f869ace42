"""Photon noise, whose variance grows with brightness.

References
----------
Foi, Trimeche, Katkovnik and Egiazarian (2008), Practical Poissonian-Gaussian noise modeling and fitting for
single-image raw-data, IEEE Transactions on Image Processing 17(10).
"""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

DARKEST = 0.1
"""No pixel is believed to have less than this share of the mean variance: a count of zero is not exact."""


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
