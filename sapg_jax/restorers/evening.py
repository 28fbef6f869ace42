"""Even out a varying blur, so that a restorer which is built on one convolution can work under it.

Let H be the varying blur, K a kernel near it, and m the posterior mean of the scene x under H and a Gaussian prior.
Then y + (K − H) m is K x + noise + (K − H)(m − x). The last term is the product of two small differences, where
taking K for H would leave (H − K) x.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from sapg_jax.model.boundary import observe
from sapg_jax.model.fourier import frequencies, power, to_spectrum, total
from sapg_jax.model.operator import Convolution, Operator
from sapg_jax.model.varying import varying_blur

ITERATIONS = 8
"""Of conjugate gradients. The mean need not be exact, since its error is multiplied by K − H."""


def gaussian_mean(blur: Operator, data: Array, sigma2: Array, precision: Array, gain: Array, steps: int) -> Array:
    """Solve (HᵀH + σ² P) x = Hᵀy, for a prior whose precision P has this spectrum. `gain` stands in for HᵀH."""
    prior, inverse = Convolution(sigma2 * precision), Convolution(1 / (gain + sigma2 * precision))

    def step(_: int, carry: tuple) -> tuple:
        mean, residual, direction, before = carry
        scaled = inverse.apply(residual)
        size = jnp.vdot(residual, scaled) + 1e-30
        direction = scaled + size / before * direction
        moved = blur.adjoint(blur.apply(direction)) + prior.apply(direction)
        length = size / (jnp.vdot(direction, moved) + 1e-20)
        return mean + length * direction, residual - length * moved, direction, size

    first = jnp.zeros_like(data), blur.adjoint(data), jnp.zeros_like(data), jnp.full((), jnp.inf, data.dtype)
    return jax.lax.fori_loop(0, steps, step, first)[0]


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
    mean = gaussian_mean(blur, data, sigma2, laplacian / level, gain, ITERATIONS)
    return mean, blur.apply(mean)[: image.shape[0], : image.shape[1]]


def _continued(weights: Array, margins: list[tuple[int, int]]) -> Array:
    """Carry the weights into the margin, each half of it from the border that it wraps around to."""
    halves = [(size // 2, size - size // 2) for _, size in margins]
    return jnp.roll(jnp.pad(weights, halves, mode="edge"), [-before for before, _ in halves], (0, 1, 2))
