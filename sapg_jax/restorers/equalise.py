"""Even out a varying blur, so that a restorer which is built on one convolution can work under it.

Let H be the varying blur, K a kernel near it, and m the posterior mean of the scene x under H and a Gaussian prior.
Then y + (K − H) m is K x + noise + (K − H)(m − x). The last term is the product of two small differences, where
taking K for H would leave (H − K) x.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from sapg_jax.model.boundary import observe
from sapg_jax.model.fourier import frequencies, power, to_spectrum, total
from sapg_jax.model.operator import Convolution, varying_blur
from sapg_jax.samplers.conjugate_gradients import conjugate_gradients

ITERATIONS = 8
"""Of conjugate gradients. The mean need not be exact, since its error is multiplied by K − H."""


def sketch(
    image: Float[Array, "h w"], kernels: Float[Array, "terms s s"], weights: Float[Array, "terms h w"], sigma2: Array
) -> tuple[Array, Float[Array, "h w"]]:
    """Give the frame m, less its level, and H m. The scene's spectrum is taken to fall as the frequency squared."""
    data = observe(image - image.mean(), kernels.shape[-1], "open").image
    margins = [(0, 0), *((0, size - side) for size, side in zip(data.shape, image.shape, strict=True))]
    blur, laplacian = varying_blur(kernels, _continued(weights, margins)), frequencies(data.shape).laplacian
    flat = weights.reshape(len(weights), -1)
    moments = jnp.einsum("ai,bi->ab", flat, flat, precision="highest") / flat.shape[1]
    mixed = jnp.einsum("ab,bhw->ahw", moments.astype(blur.symbols.dtype), blur.symbols, precision="highest")
    gain = jnp.maximum(jnp.sum(jnp.conj(blur.symbols) * mixed, axis=0).real, 0)
    passed = total(gain * laplacian * power(to_spectrum(data)), data.shape)
    level = passed / total(gain**2, data.shape) + 1e-6 * sigma2
    # The mean solves (HᵀH + σ² P) m = Hᵀy, for the prior's precision P. In the preconditioner, `gain` stands for HᵀH.
    prior = Convolution(sigma2 * (laplacian / level))
    mean, _ = conjugate_gradients(
        lambda scene: blur.adjoint(blur.apply(scene)) + prior.apply(scene),
        jnp.zeros_like(data),
        blur.adjoint(data),
        ITERATIONS,
        Convolution(1 / (gain + prior.symbol)).apply,
    )
    return mean, blur.apply(mean)[: image.shape[0], : image.shape[1]]


def _continued(weights: Array, margins: list[tuple[int, int]]) -> Array:
    """Carry the weights into the margin, each half of it from the border that it wraps around to."""
    halves = [(size // 2, size - size // 2) for _, size in margins]
    return jnp.roll(jnp.pad(weights, halves, mode="edge"), [-before for before, _ in halves], (0, 1, 2))
