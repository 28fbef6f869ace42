"""The smooth background of a field of sources, from clipped medians on a mesh.

References
----------
Bertin and Arnouts (1996), SExtractor: software for source extraction, Astronomy and Astrophysics Supplement 117.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.fourier import matmul
from sapg_jax.noise_level import MAD_TO_SIGMA

MESH = 64
"""The side of the boxes whose medians give the sky. It is well above the widest star."""
CLIP, CLIPPINGS = 3.0, 3
"""Values this many standard deviations from the median are sources, and are dropped in so many rounds."""


def _clipped_level(values: Float[Array, " pixels"]) -> Float[Array, ""]:
    """Give the median of the values that are neither sources nor NaN."""

    def clip(_: int, values: Array) -> Array:
        deviation = jnp.abs(values - jnp.nanmedian(values))
        return jnp.where(deviation <= CLIP * MAD_TO_SIGMA * jnp.nanmedian(deviation), values, jnp.nan)

    return jnp.nanmedian(jax.lax.fori_loop(0, CLIPPINGS, clip, values))


def _boxes(side: int) -> np.ndarray:
    """Give the indices in each box along one axis. A short box is filled up with `side`, one past the end."""
    parts = np.array_split(np.arange(side), max(1, round(side / MESH)))
    return np.stack([np.pad(part, (0, len(parts[0]) - len(part)), constant_values=side) for part in parts])


def _interpolation(side: int, boxes: int) -> np.ndarray:
    """Give the matrix that joins the centres of the boxes by straight lines, out to the borders."""
    if boxes == 1:
        return np.ones((side, 1))
    position = (np.arange(side) + 0.5) * boxes / side - 0.5
    left = np.clip(np.floor(position), 0, boxes - 2).astype(int)
    share = (position - left)[:, None]
    return (1 - share) * np.eye(boxes)[left] + share * np.eye(boxes)[left + 1]


def sky(image: Float[Array, "h w"]) -> Float[Array, "h w"]:
    """Estimate the smooth background of a field of sources."""
    down, across = map(_boxes, image.shape)
    boxes = jnp.pad(image, (0, 1), constant_values=jnp.nan)[down][:, :, across].swapaxes(1, 2)
    levels = jax.vmap(jax.vmap(_clipped_level))(boxes.reshape(len(down), len(across), -1))
    rows, columns = (
        _interpolation(*sizes).astype(image.dtype) for sizes in zip(image.shape, levels.shape, strict=True)
    )
    return matmul(matmul(rows, levels), columns.T)
