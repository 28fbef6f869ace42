"""A blur that changes across the image, as kernels on a grid."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sapg_jax.errors import InputError


def interpolation(places: np.ndarray, length: int, count: int) -> np.ndarray:
    """Give the weight of each of `count` nodes at each place along an axis, with shape (places, nodes).

    The nodes are the middles of equal cells. The weights are linear between them, and constant beyond the outer two.
    """
    along = np.clip((np.asarray(places, float) + 0.5) * count / length - 0.5, 0, count - 1)
    return np.maximum(1 - np.abs(along[:, None] - np.arange(count)), 0)


def checked_place(row: Any, column: Any, shape: tuple[int, int]) -> tuple[float, float]:
    """Refuse a place outside the image. As in an array, a negative one counts from the end."""
    places = []
    for name, place, length in zip(("row", "column"), (row, column), shape, strict=True):
        if not isinstance(place, Real) or not -length <= float(place) < length:
            raise InputError(f"the {name} must be a number within the image's {length} {name}s, not {place!r}")
        places.append(float(place) + length * (float(place) <= -1))
    return places[0], places[1]


class BlurField(NamedTuple):
    """The kernel in the middle of each cell of a grid, which covers an image of any size.

    Attributes
    ----------
    kernels, fwhms
        The different kernels, all on one support, and the horizontal and vertical FWHM of each.
    cells
        Which of them each cell has, with shape (cells down, cells across).
    """

    kernels: np.ndarray
    fwhms: np.ndarray
    cells: np.ndarray

    def weights(self, rows: Any, columns: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Give the weights of the grid's rows at some rows of an image, and those of its columns likewise."""
        return interpolation(rows, shape[0], self.cells.shape[0]), interpolation(columns, shape[1], self.cells.shape[1])

    def shares(self, row: float, column: float, shape: tuple[int, ...]) -> np.ndarray:
        """Give the share of each of the `kernels` in the blur at one place."""
        down, across = self.weights([row], [column], shape)
        return np.bincount(self.cells.ravel(), np.outer(down, across).ravel(), len(self.kernels))

    def kernel_at(self, row: float, column: float, shape: tuple[int, ...]) -> np.ndarray:
        """Give the blur at one place."""
        kernel = np.tensordot(self.shares(row, column, shape), self.kernels, 1)
        return kernel / kernel.sum()

    def middle(self, shape: tuple[int, ...]) -> np.ndarray:
        """Give the blur in the middle of an image."""
        return self.kernel_at((shape[0] - 1) / 2, (shape[1] - 1) / 2, shape)

    @property
    def widths(self) -> np.ndarray:
        """Give each cell's FWHM as one number, the geometric mean of the horizontal and the vertical one."""
        return np.sqrt(self.fwhms.prod(axis=1))[self.cells]

    def fwhm_map(self, shape: tuple[int, ...]) -> np.ndarray:
        """Give the `widths` at every pixel."""
        down, across = self.weights(np.arange(shape[0]), np.arange(shape[1]), shape)
        return (down @ self.widths).astype(np.float32) @ across.T.astype(np.float32)

    def sampled(self, shape: tuple[int, ...], count: int) -> np.ndarray:
        """Give the kernels on a grid from border to border, with `count` of them along the longer side."""
        rows, columns = (np.linspace(0, n - 1, max(round(count * n / max(shape[:2])), 2)) for n in shape[:2])
        return np.array([[self.kernel_at(row, column, shape) for column in columns] for row in rows])
