"""A picture whose blur varies, in tiles that fade into each other. Each tile has one kernel, or one for each depth."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sapg_jax.model.fourier import Shape
from sapg_jax.pipeline import regions
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.regions import Region
from sapg_jax.pipeline.tiles import OVERLAP, TILE_SIDE, Mosaic, Restored, Span, Tiling
from sapg_jax.result.field import BlurField

SIDES = (TILE_SIDE, 560, 432, 336, 256)
"""The sides of the tiles that are tried. Smaller tiles need fewer kernels each, and spend more on their overlap."""
FEATHER = 12
"""Two tiles fade into each other over this many pixels on each side of their border."""
NEAR = 0.4
"""One kernel can stand for those within this sum of absolute differences, which is a fifth of a Gaussian's width."""
UNLIKE = 2.0
"""The most that two kernels can differ by."""
TOUCHED = 0.3
"""A node that has no more than this weight anywhere in a tile does not ask for a kernel of its own there."""
PATCH_SIDE, PATCH_PLACES = 384, 12
"""The side of the region on which the noise and the prior are estimated, and the most places tried along an axis."""


class TileKernels(NamedTuple):
    """The part of a field that one tile lies in.

    Attributes
    ----------
    field
        The nodes that reach the tile.
    down, across
        The weights of their rows and of their columns, at each row and each column of the tile.
    stand_ins
        For each of the field's kernels, the one that the tile is restored with in its place.
    """

    field: BlurField
    down: np.ndarray
    across: np.ndarray
    stand_ins: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a value for each of the field's kernels to the pixels."""
        return self.down @ values[self.field.cells].astype(np.float32) @ self.across.T

    def at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Interpolate a row of values for each of the field's kernels to the pixels nearest some places."""
        rows, columns = np.rint(places).astype(int).clip(0, (len(self.down) - 1, len(self.across) - 1)).T
        return np.einsum("pck,pc->pk", np.tensordot(self.down[rows], values[self.field.cells], 1), self.across[columns])

    def blended(self, restore: Callable[[int], Restored]) -> Restored:
        """Restore the tile under each kernel that stands for a part of it, and keep each result in its own part."""
        blend = Mosaic((len(self.down), len(self.across)))
        for chosen in np.unique(self.stand_ins[self.field.cells]):
            blend.add(restore(chosen), self.spread(self.stand_ins == chosen))
        return blend.mean


def _distances(kernels: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    flat = kernels.reshape(len(kernels), -1)
    return cdist(flat, flat, "cityblock")


def _stand_ins(
    field: BlurField, distances: np.ndarray, rows: slice, columns: slice, shape: tuple, near: float
) -> np.ndarray:
    """Choose a few kernels that are `near` all those of a part of the picture, and give the nearest for each kernel."""
    down, across = field.weights(np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop), shape)
    mass = np.outer(down.sum(axis=0), across.sum(axis=0)) * (np.outer(down.max(axis=0), across.max(axis=0)) > TOUCHED)
    left = np.bincount(field.cells.ravel(), mass.ravel(), len(distances))
    # What is in focus is left as it is, so it is near nothing else.
    sharp = field.fwhms.max(axis=1) == 0
    distances, chosen = distances + UNLIKE * (sharp[:, None] != sharp), []
    while left.any():
        close = distances <= near
        chosen.append(np.argmax((close * (1 - distances**2 / near**2 / 10)) @ left))
        left = left * ~close[chosen[-1]]
    return np.array(chosen)[distances[chosen].argmin(axis=0)]


def field_tiling(field: BlurField, shape: Shape, tile: int | None, boundary: str, near: float) -> Tiling:
    """Give the tiles that need the least work. In each, a kernel stands for those that are `near` it."""
    overlap, distances, known = round(field.fwhms.max()) + OVERLAP, _distances(field.kernels), {}

    def stand_ins(down: Span, across: Span) -> np.ndarray:
        if (key := (down.write.start, down.write.stop, across.write.start, across.write.stop)) not in known:
            known[key] = _stand_ins(field, distances, down.write, across.write, shape, near)
        return known[key]

    def kernels(spans: Sequence[Span]) -> TileKernels:
        down, across = (part.astype(np.float32) for part in field.weights(spans[0].read, spans[1].read, shape))
        cells, chosen = field.cells[np.ix_(down.any(axis=0), across.any(axis=0))], stand_ins(*spans)
        used = np.union1d(cells, chosen[cells])
        own = BlurField(field.kernels[used], field.fwhms[used], np.searchsorted(used, cells))
        weights = down[:, down.any(axis=0)], across[:, across.any(axis=0)]
        return TileKernels(own, *weights, np.searchsorted(used, chosen[used]))

    def work(tiling: Tiling) -> float:
        cover = tiling.cover(shape, boundary)
        return sum(
            len(down.read) * len(across.read) * (len(set(stand_ins(down, across))) + 1) for down, across in cover
        )

    usual = Tiling((), (overlap, overlap), feather=FEATHER, circular=False, kernels=kernels)
    return min((usual._replace(sides=(side, side)) for side in ([tile] if tile else SIDES)), key=work)


def patch_regions(shape: Shape) -> list[Region]:
    """Give the regions to choose from, where one kernel must stand for the field."""
    sides = (min(PATCH_SIDE, max(length // 2, PATCH_SIDE // 3)) for length in shape[:2])
    return list(product(*map(regions.across, shape, sides, [PATCH_PLACES] * 2)))


def typical_region(picture: Picture, field: BlurField) -> tuple[Region, np.ndarray]:
    """Pick a region that has much detail under one blur, and give it with that blur. One in focus is not restored."""
    distances, choices = _distances(field.kernels) + UNLIKE * (field.fwhms.max(axis=1) == 0)[:, None], []
    candidates = patch_regions(shape := picture.values.shape)
    for region, detail in zip(candidates, regions.details(picture.values, picture.missing, candidates), strict=True):
        down, across = (weights.mean(axis=0) for weights in field.weights(np.r_[region[0]], np.r_[region[1]], shape))
        spreads = distances @ np.bincount(field.cells.ravel(), np.outer(down, across).ravel(), len(distances))
        choices.append((detail / (1 + (2 * spreads.min() / NEAR) ** 2), region, spreads.argmin()))
    _, region, best = max(choices, key=lambda choice: choice[0])
    return region, field.kernels[best] / field.kernels[best].sum(dtype=float)
