"""Cheap white noise. On a CPU, `jax.random.normal` costs more than the FFTs of a step.

Each element hashes its own index with 64 bits drawn from the key, in a few integer operations that fuse into
the arithmetic that uses the noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from sapg_jax.model.fourier import Shape

MULTIPLIERS = (np.uint32(0x85EBCA6B), np.uint32(0xC2B2AE35))
"""Those of MurmurHash3's finaliser, with which every input bit flips every output bit half the time."""


def _scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> 16)) * MULTIPLIERS[0]
    bits = (bits ^ (bits >> 13)) * MULTIPLIERS[1]
    return bits ^ (bits >> 16)


def _hash(key: PRNGKeyArray, index: UInt32[Array, "h w"]) -> UInt32[Array, "h w"]:
    words = jax.random.key_data(key)
    return _scramble(_scramble(index + _scramble(words[0])) ^ words[-1])


def _flat_index(shape: Shape, axes: int, mirrored: bool = False) -> Array:
    """Number the elements of an array along its first `axes`. If `mirrored`, each gets the number of its opposite."""
    index = jnp.zeros(shape, np.uint32)
    for axis, side in enumerate(shape[:axes]):
        along = jax.lax.broadcasted_iota(np.uint32, shape, axis)
        index = index * side + (jnp.where(along == 0, along, side - along) if mirrored else along)
    return index


def _uniform(bits: Array, width: int) -> Array:
    """Map integers of `width` bits to the open interval from −1 to 1."""
    return (bits.astype(jnp.int32).astype(float) + 0.5) * 2.0 ** (1 - width) - 1


def normal(key: PRNGKeyArray, shape: Shape) -> Float[Array, "h w"]:
    """Draw standard normal pixels."""
    return 2**0.5 * jax.lax.erf_inv(_uniform(_hash(key, _flat_index(shape, len(shape))) >> 9, 23))


def white_spectrum(key: PRNGKeyArray, shape: Shape) -> Complex[Array, "h half"]:
    """Draw the spectrum of real white noise of unit variance, with no transform.

    The coefficients are uniform, not Gaussian. A pixel is a sum over all of them, so it is Gaussian as
    nearly as makes no difference, and its covariance is exactly the identity.
    """
    width, last, half = shape[-1], len(shape) - 1, (*shape[:-1], shape[-1] // 2 + 1)
    row, opposite = _flat_index(half, last), _flat_index(half, last, mirrored=True)
    column = jax.lax.broadcasted_iota(np.uint32, half, last)
    # In the first and the Nyquist column, row r of a real image's spectrum is the conjugate of row −r.
    paired = (column == 0) | (2 * column == width)
    mirrored, own_mirror = paired & (row > opposite), paired & (row == opposite)
    bits = _hash(key, jnp.where(mirrored, opposite, row) * width + column)
    real, imaginary = 1.5**0.5 * _uniform(bits >> 16, 16), 1.5**0.5 * _uniform(bits & 0xFFFF, 16)
    return jax.lax.complex(
        jnp.where(own_mirror, real + imaginary, real),
        jnp.where(own_mirror, 0.0, jnp.where(mirrored, -imaginary, imaginary)),
    )
