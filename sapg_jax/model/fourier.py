"""Circulant operators in the orthonormal Fourier domain of `rfftn`, which keeps half of the last axis."""

import math
from functools import partial, reduce
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from sapg_jax.errors import InputError

Shape = tuple[int, ...]

# Accelerators otherwise multiply with ten-bit mantissas, which would fill in the kernel's spectral zeros.
matmul = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


class Frequencies(tuple[np.ndarray, ...]):
    """A rectangular grid of frequencies, in radians per pixel: those of the planes if any, the rows and the columns."""

    def __new__(cls, *axes: np.ndarray) -> Self:
        return super().__new__(cls, axes)

    def __getnewargs__(self) -> tuple[np.ndarray, ...]:
        return tuple(self)

    @property
    def rows(self) -> np.ndarray:
        return self[-2]

    @property
    def columns(self) -> np.ndarray:
        return self[-1]

    @property
    def laplacians(self) -> tuple[Array, ...]:
        """Give |D|² for the difference along each axis, in shapes that broadcast to the grid's."""
        return tuple(jnp.asarray(4 * np.sin(axis / 2) ** 2, dtype=float) for axis in np.ix_(*self))

    @property
    def laplacian(self) -> Array:
        """Give |D|², the symbol of the periodic Laplacian."""
        return reduce(jnp.add, self.laplacians)


def frequencies(shape: Shape) -> Frequencies:
    """Give the frequencies of `to_spectrum` for an image of this shape."""
    whole = (2 * np.pi * np.fft.fftfreq(side) for side in shape[:-1])
    return Frequencies(*whole, 2 * np.pi * np.fft.rfftfreq(shape[-1]))


def midpoints(count: int, shape: Shape = (2, 2)) -> Frequencies:
    """Give the centres of equal cells: `count` along each axis of an image, and half of the last.

    No centre is at zero, except along an axis of length 1, which has no other frequency.
    """
    centres = 2 * np.pi * (np.arange(count) + 0.5) / count
    axes = [*[centres - np.pi] * (len(shape) - 1), centres[: count // 2]]
    return Frequencies(*(axis if side > 1 else np.zeros(1) for axis, side in zip(axes, shape, strict=True)))


def to_spectrum(image: Float[Array, "h w"]) -> Inexact[Array, "h half"]:
    """Compute the orthonormal Fourier transform of a real image.

    Returns
    -------
    Array
        The half of the spectrum that `rfft2` keeps, complex, of shape (h, w // 2 + 1). It is scaled so that the
        full spectrum has the same norm as the image.
    """
    return jnp.fft.rfftn(image) * image.size**-0.5


def to_image(spectrum: Inexact[Array, "h half"], shape: Shape) -> Float[Array, "h w"]:
    """Invert `to_spectrum`.

    Returns
    -------
    Array
        The real image of the given `shape`. The shape is needed because half a spectrum does not tell whether the
        width is even or odd.
    """
    return jnp.fft.irfftn(spectrum * math.prod(shape) ** 0.5, shape, tuple(range(len(shape))))


def power(spectrum: Array) -> Array:
    """Return the squared modulus, computed so that it is differentiable at zero."""
    return spectrum.real**2 + spectrum.imag**2 if jnp.iscomplexobj(spectrum) else spectrum**2


def scaled(spectrum: Array, factor: Array) -> Array:
    """Multiply a complex spectrum by a real factor. XLA would make that complex first, and do twice the work."""
    return jax.lax.complex(spectrum.real * factor, spectrum.imag * factor)


def inverse_root(values: Array) -> Array:
    """Give one over the square root. On a CPU `jax.lax.rsqrt` is not vectorised, and takes five times as long."""
    return jnp.sqrt(1 / values)


def multiplicity(width: int) -> np.ndarray:
    """Count the columns of the full spectrum that each column of the half plane stands for."""
    column = np.arange(width // 2 + 1)
    return np.where((column == 0) | (2 * column == width), 1, 2).astype(np.float32)


def total(values: Float[Array, "h half"], shape: Shape) -> Float[Array, ""]:
    """Sum a function of frequency over all the frequencies of an image of this shape."""
    return jnp.sum(values * multiplicity(shape[-1])[(None,) * (len(shape) - 1)])


def transfer_function(
    kernel: Float[Array, "s t"], grid: Frequencies, *, symmetric: bool = False
) -> Inexact[Array, "rows columns"]:
    """Evaluate the Fourier transform of a centred kernel. It is real if the kernel is `symmetric`.

    Two thin DFT matrices cost less than a padded FFT, and work on any grid. A volume's kernel takes a third.
    """
    if kernel.ndim != len(grid):
        raise InputError(f"the kernel has {kernel.ndim} axes, and the image has {len(grid)}")
    if kernel.ndim == 1:
        return transfer_function(kernel[None], Frequencies(np.zeros(1), *grid), symmetric=symmetric)[0]
    if kernel.ndim > 2:
        planes = jax.vmap(lambda plane: transfer_function(plane, Frequencies(*grid[1:])))(kernel)
        waves = np.exp(-1j * np.outer(grid[0], np.arange(len(kernel)) - len(kernel) // 2)).astype(planes.dtype)
        whole = matmul(waves, planes.reshape(len(kernel), -1)).reshape(-1, *planes.shape[1:])
        return whole.real if symmetric else whole
    down = np.outer(grid.rows, np.arange(kernel.shape[0]) - kernel.shape[0] // 2)
    across = np.outer(np.arange(kernel.shape[1]) - kernel.shape[1] // 2, grid.columns)

    def constant(values: np.ndarray) -> np.ndarray:
        return values.astype(kernel.dtype)

    rows = jnp.concatenate([matmul(kernel, constant(wave(across))) for wave in (np.cos, np.sin)])
    real = matmul(constant(np.hstack([np.cos(down), -np.sin(down)])), rows)
    if symmetric:
        return real
    return jax.lax.complex(real, matmul(constant(np.hstack([-np.sin(down), -np.cos(down)])), rows))


def convolve(image: Float[Array, "h w"], kernel: Float[Array, "s t"]) -> Float[Array, "h w"]:
    """Convolve an image with a kernel that is centred on its middle element, wrapping around at the borders.

    Returns
    -------
    Array
        The blurred image, in floating point, with the shape of `image`.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> blurred = convolve(jnp.eye(8), jnp.ones((3, 3)) / 9)
    >>> round(float(blurred.sum()), 3)
    8.0
    """
    image, kernel = jnp.asarray(image, dtype=float), jnp.asarray(kernel, dtype=float)
    return to_image(transfer_function(kernel, frequencies(image.shape)) * to_spectrum(image), image.shape)
