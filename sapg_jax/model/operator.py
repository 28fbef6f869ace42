"""The forward operator H, which takes a scene to the data that it would give without noise.

References
----------
Nagy and O'Leary (1998), Restoring images degraded by spatially variant blur, SIAM Journal on Scientific Computing
19(4). Denis, Thiébaut, Soulez, Becker and Mourya (2015), Fast approximations of shift-variant blur, International
Journal of Computer Vision 115(3).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from sapg_jax.model.fourier import Shape, frequencies, power, to_image, to_spectrum, transfer_function

PROBES = 12
"""Draws of noise that measure the convolution nearest to HᵀH. They give each frequency to 30%."""


class Operator(Protocol):
    """A linear map from an image, in any number of dimensions, to data of any shape."""

    def apply(self, image: Array, /) -> Array:
        """Return Hx."""
        ...

    def adjoint(self, data: Array, /) -> Array:
        """Return Hᵀy."""
        ...

    def of_spectrum(self, spectrum: Array, shape: Shape) -> Array:
        """Return Hx for the spectrum of an image of this shape."""
        ...

    def adjoint_spectrum(self, data: Array) -> Array:
        """Return the spectrum of Hᵀy."""
        ...

    def gram(self, weight: Array) -> Array:
        """Return the symbol of the convolution that is nearest to Hᵀ diag(weight) H."""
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

    def of_spectrum(self, spectrum: Array, shape: Shape) -> Array:
        return to_image(self.symbol * spectrum, shape)

    def adjoint_spectrum(self, data: Array) -> Array:
        return jnp.conj(self.symbol) * to_spectrum(data)

    def gram(self, weight: Array) -> Array:
        return jnp.mean(weight) * power(self.symbol)


class LinearMap(NamedTuple):
    """Any linear function, with its adjoint."""

    function: Callable[[Array], Array]
    transpose: Callable[[Array], Array]

    def apply(self, image: Array) -> Array:
        return self.function(image)

    def adjoint(self, data: Array) -> Array:
        return self.transpose(data)

    def of_spectrum(self, spectrum: Array, shape: Shape) -> Array:
        return self.apply(to_image(spectrum, shape))

    def adjoint_spectrum(self, data: Array) -> Array:
        return to_spectrum(self.adjoint(data))

    def gram(self, weight: Array) -> Array:
        def add(k: Array, sums: Array) -> Array:
            signs = jax.random.rademacher(jax.random.key(k), weight.shape, weight.dtype)
            return sums + power(self.adjoint_spectrum(jnp.sqrt(weight) * signs)) / PROBES

        return jax.lax.fori_loop(0, PROBES, add, jnp.zeros(jax.eval_shape(self.adjoint_spectrum, weight).shape))


def linear_map(function: Callable[[Array], Array], shape: Shape) -> LinearMap:
    """Make the operator of a function that is linear in an image of this shape.

    Linearising it first does the work that does not depend on the image once, and lets loops be transposed.
    """
    _, apply = jax.linearize(function, zero := jnp.zeros(shape))
    return LinearMap(apply, lambda data: jax.linear_transpose(apply, zero)(data)[0])


class VaryingBlur(NamedTuple):
    """The blur under which pixel i is blurred by the kernel Σ_k weights[k, i] · kernel_k, periodically.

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
