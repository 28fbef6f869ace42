"""A guess at the sharp picture that keeps only its strong edges, each as a step.

References
----------
Xu, Zheng and Jia (2013), Unnatural L0 sparse representation for natural image deblurring, CVPR.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sapg_jax.inference.edges.view import slopes
from sapg_jax.model.fourier import frequencies, power

ITERATIONS = 14
STIFFEST = 100.0
"""The last weight of the splitting. By then what is left between the edges is too faint to matter."""


def sharpen(image: Float[Array, "h w"], transfer: Array, price: Array) -> Float[Array, "h w"]:
    """Minimise ‖y − h ∗ x‖² + `price` · (the number of pixels with a gradient), by half-quadratic splitting."""
    laplacian, data = frequencies(image.shape).laplacian, jnp.conj(transfer) * jnp.fft.rfft2(image)

    def iterate(step: int, latent: Array) -> Array:
        weight = 2 * price * (STIFFEST / (2 * price)) ** (step / (ITERATIONS - 1))
        gradient = slopes(latent)
        down, across = gradient * (gradient[0] ** 2 + gradient[1] ** 2 > price / weight)[None]
        pull = jnp.fft.rfft2(jnp.roll(down, 1, 0) - down + jnp.roll(across, 1, 1) - across)
        return jnp.fft.irfft2((data + weight * pull) / (power(transfer) + weight * laplacian), image.shape)

    return jax.lax.fori_loop(0, ITERATIONS, iterate, image)
