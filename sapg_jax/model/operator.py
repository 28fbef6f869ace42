"""The forward operator H, which takes a scene to the data that it would give without noise.

References
----------
Nagy and O'Leary (1998), Restoring images degraded by spatially variant blur, SIAM Journal on Scientific Computing
19(4). Denis, Thiébaut, Soulez, Becker and Mourya (2015), Fast approximations of shift-variant blur, International
Journal of Computer Vision 115(3).
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from sapg_jax.model.fourier import frequencies, transfer_function


class Operator(Protocol):
    """A linear map between arrays of one shape, in any number of dimensions. It is a pytree."""

    @property
    def symbol(self) -> Array:
        """The transfer function of the nearest convolution, which is H itself unless the blur varies."""
        ...

    def apply(self, image: Array) -> Array:
        """Return Hx."""
        ...

    def adjoint(self, data: Array) -> Array:
        """Return Hᵀy."""
        ...


class Convolution(NamedTuple):
    """A periodic convolution over every axis, given by its transfer function on the frequencies of `rfftn`."""

    symbol: Array

    def apply(self, image: Array) -> Array:
        """Return Hx."""
        return jnp.fft.irfftn(self.symbol * jnp.fft.rfftn(image), image.shape, tuple(range(image.ndim)))

    def adjoint(self, data: Array) -> Array:
        """Return Hᵀy."""
        return Convolution(jnp.conj(self.symbol)).apply(data)


class VaryingBlur(NamedTuple):
    """The `Operator` under which pixel i is blurred by the kernel Σ_k weights[k, i] · kernel_k, periodically.

    The weights act on the data and not on the scene, so a flat scene stays flat where the blur jumps.
    """

    symbols: Inexact[Array, "terms h half"]
    weights: Float[Array, "terms h w"]

    @property
    def symbol(self) -> Array:
        """The transfer function of the mean kernel, which is the nearest convolution."""
        return jnp.sum(self.weights.mean(axis=(1, 2), keepdims=True) * self.symbols, axis=0)

    def apply(self, image: Array) -> Array:
        """Return Hx."""
        return jnp.sum(self.weights * jnp.fft.irfft2(self.symbols * jnp.fft.rfft2(image)[None], image.shape), axis=0)

    def adjoint(self, data: Array) -> Array:
        """Return Hᵀy."""
        spectra = jnp.conj(self.symbols) * jnp.fft.rfft2(self.weights * data[None])
        return jnp.fft.irfft2(jnp.sum(spectra, axis=0), data.shape)


def varying_blur(kernels: Float[Array, "terms s s"], weights: Float[Array, "terms h w"]) -> VaryingBlur:
    """Make the operator from centred kernels, and the weight of each at every pixel."""
    grid = frequencies(weights.shape[1:])
    return VaryingBlur(jax.vmap(lambda kernel: transfer_function(kernel, grid))(kernels), weights)
