"""The forward operator H, which takes a scene to the data that it would give without noise."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array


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
