"""The image's power spectrum, averaged over a coarse grid of cells."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.fourier import frequencies, midpoints, power, to_spectrum

TAPER = 0.125
"""The share of each side over which an open image is faded out, so that its borders leak no power."""


class Periodogram(NamedTuple):
    """The mean power in each cell of `midpoints`, and the number of pixels behind it."""

    power: Float[Array, "cells half"]
    pixels: Float[Array, ""]


def taper(side: int, share: float = TAPER, offset: float = 0.5) -> np.ndarray:
    """Give Tukey's window with a mean square of 1. It is zero `offset` beyond each end, and Hann's at a share of ½."""
    inset = np.minimum(np.arange(side), np.arange(side)[::-1]) + offset
    window = np.sin(np.pi / 2 * np.minimum(inset / (share * side), 1)) ** 2
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _averaging(centres: np.ndarray, samples: np.ndarray, side: int, count: int) -> np.ndarray:
    """Give the matrix that averages frequencies into cells, in proportion to their overlap."""
    distance = np.abs((centres[:, None] - samples[None, :] + np.pi) % (2 * np.pi) - np.pi)
    overlap = np.clip(np.pi / count + np.pi / side - distance, 0, 2 * np.pi / max(count, side))
    return (overlap / overlap.sum(axis=1, keepdims=True)).astype(np.float32)


def periodogram(image: Float[Array, "h w"], count: int, boundary: str) -> Periodogram:
    """Average an image's power spectrum over a grid with `count` cells along each axis.

    If `boundary` is ``"open"``, the image is first faded out towards its borders.

    Returns
    -------
    Periodogram
        The mean power in each cell of the half plane, of shape (count, count // 2), and the number of pixels.
    """
    centred, fine, coarse = image - jnp.mean(image), frequencies(image.shape), midpoints(count, image.shape)
    for window in np.ix_(*map(taper, image.shape)) if boundary == "open" else ():
        centred = centred * window
    # Weighting by |D|² flattens the spectrum, so that the lowest frequency of a cell does not swamp it.
    weighted = power(to_spectrum(centred)) * fine.laplacian
    for axis, side in enumerate(image.shape):
        averaging = _averaging(coarse[axis], fine[axis], side, count)
        weighted = jnp.moveaxis(jnp.tensordot(averaging, weighted, (1, axis), precision="highest"), 0, axis)
    lowest = 2 * np.sin(np.pi / next((side for side in image.shape if side > 1), 2)) ** 2
    return Periodogram(weighted / jnp.maximum(coarse.laplacian, lowest), jnp.asarray(image.size, dtype=float))
