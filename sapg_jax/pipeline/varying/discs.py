"""The defocus of one lens, at any depth and anywhere in its frame.

Coma brightens one side of the disc, by more the further it is from the lens's axis and the smaller it is. One number
for the whole frame describes that, and a restoration that ignores it rings.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sapg_jax.model.blurs.builtin import DISC
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.soft_disc import SOFT_DISC, STEEPEST
from sapg_jax.pipeline.fitting.edges.candidates import kernels_of
from sapg_jax.pipeline.kernels import centroid, resized

SOFTNESS, RIM = 0.1, 0.3
"""Those of a real lens's soft disc."""
SWAMPED = 0.5
"""In a disc whose radius is less than this share of the coma, the lighting is as uneven as it gets."""
IN_FOCUS, IN_COMA = 2.0, 0.3
"""A radius below so many pixels is a sharp picture's own, and one below this share of the coma is no longer a disc."""


class Discs(NamedTuple):
    """A ladder of radii, whose first is zero for no blur, and the lens's coma.

    `coma` is the tilt of a disc in the corners, towards the axis, times its radius. With None the discs are plain.
    """

    radii: np.ndarray
    coma: float | None = None

    @property
    def family(self) -> BlurFamily:
        return DISC if self.coma is None else SOFT_DISC

    @property
    def support(self) -> int:
        return 2 * int(self.radii[-1] * (1 + SOFTNESS) + 2.5) + 1

    @property
    def in_focus(self) -> float:
        """Give the radius below which the picture is left as it is."""
        return max(IN_FOCUS, IN_COMA * abs(self.coma or 0))

    def alphas(self, place: np.ndarray) -> np.ndarray:
        """Give the α of each rung, at a place that is so many half diagonals below and to the right of the middle."""
        if self.coma is None:
            return self.radii[:, None]
        tilt = self.coma / np.maximum(self.radii, SWAMPED * abs(self.coma) + 1e-6)
        right, up = (np.clip(tilt * part, -STEEPEST, STEEPEST) for part in (-place[1], place[0]))
        return np.stack(np.broadcast_arrays(self.radii, SOFTNESS, right, up, RIM * bool(self.coma)), axis=1)

    def kernels(self, place: np.ndarray) -> np.ndarray:
        """Give the kernel of each rung there. Its centroid is its middle, so that the restoration moves nothing."""
        kernels = kernels_of(self.family, self.alphas(place)[1:], self.support)
        if self.coma:
            kernels = [ndimage.shift(kernel, np.negative(centroid(kernel)[::-1]), order=1) for kernel in kernels]
        stack = np.array([resized(np.ones((1, 1)), self.support), *kernels], np.float32)
        return stack / stack.sum(axis=(1, 2), keepdims=True)
