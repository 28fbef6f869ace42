"""A picture whose blur varies, in tiles that fade into each other. Each tile has one kernel, or one for each depth."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.layouts.regions import _detail
from sapg_jax.pipeline.layouts.tiles import OVERLAP, TILE_SIDE, Span, _in_order, spans_of
from sapg_jax.pipeline.prepare.picture import Picture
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
SAMPLE_SIDE, SAMPLE_PLACES = 384, 12
"""The side of the region on which the noise and the prior are estimated, and the most places tried along an axis."""

Region = tuple[slice, slice]


class Piece(NamedTuple):
    """A tile, and the part of the field that it lies in.

    Attributes
    ----------
    field
        The nodes that reach the tile.
    down, across
        The weights of their rows and of their columns, at each row and each column of the tile.
    stand_ins
        For each of the field's kernels, the one that the tile is restored with in its place.
    doubt
        The relative uncertainty of the kernels' sizes.
    """

    picture: Picture
    field: BlurField
    down: np.ndarray
    across: np.ndarray
    stand_ins: np.ndarray
    doubt: float = 0.0

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Interpolate a value for each of the field's kernels to the pixels."""
        return self.down @ values[self.field.cells].astype(np.float32) @ self.across.T

    def at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Interpolate a row of values for each of the field's kernels to the pixels nearest some places."""
        rows, columns = np.rint(places).astype(int).clip(0, (len(self.down) - 1, len(self.across) - 1)).T
        return np.einsum("pck,pc->pk", np.tensordot(self.down[rows], values[self.field.cells], 1), self.across[columns])

    def blended(self, restore: Callable[[int], Any]) -> Any:
        """Restore the tile under each kernel that stands for a part of it, and keep each result in its own part."""
        blend = Blend(self.picture.values.shape)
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


def _cover(field: BlurField, shape: tuple, tile: int | None, near: float) -> list[tuple[Span, Span, np.ndarray]]:
    """Give the tiles and their kernels, at the size that needs the least work."""
    overlap, distances = round(field.fwhms.max()) + OVERLAP, _distances(field.kernels)

    def cover(side: int) -> list[tuple[Span, Span, np.ndarray]]:
        spans = product(*(spans_of(length, side, overlap, False) for length in shape[:2]))
        return [
            (down, across, _stand_ins(field, distances, down.write, across.write, shape, near))
            for down, across in spans
        ]

    def work(tiles: list[tuple[Span, Span, np.ndarray]]) -> float:
        return sum(len(down.read) * len(across.read) * (len(set(kernels)) + 1) for down, across, kernels in tiles)

    return min(map(cover, [tile] if tile else SIDES), key=work)


def _piece(picture: Picture, field: BlurField, rows: np.ndarray, columns: np.ndarray, stand_ins: np.ndarray) -> Piece:
    down, across = (part.astype(np.float32) for part in field.weights(rows, columns, picture.values.shape))
    cells = field.cells[np.ix_(down.any(axis=0), across.any(axis=0))]
    used = np.union1d(cells, stand_ins[cells])
    own = BlurField(field.kernels[used], field.fwhms[used], np.searchsorted(used, cells))
    weights = down[:, down.any(axis=0)], across[:, across.any(axis=0)]
    return Piece(picture.crop(np.ix_(rows, columns)), own, *weights, np.searchsorted(used, stand_ins[used]))


def _fade(span: Span, length: int) -> np.ndarray:
    """Give a tile's weight at each pixel that it reads. Those of two neighbours add up to 1."""
    rising = np.where(span.write.start > 0, span.read - span.write.start + 0.5, FEATHER)
    falling = np.where(span.write.stop < length, span.write.stop - span.read - 0.5, FEATHER)
    return np.clip((np.minimum(rising, falling) + FEATHER) / (2 * FEATHER), 0, 1).astype(np.float32)


class Blend:
    """The weighted mean of named tuples of images. A pixel on which they all agree keeps its value exactly."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.total = shape, np.zeros(shape[:2], np.float32)
        self.mean: Any = None

    def add(self, part: Any, weight: np.ndarray, where: tuple[slice, slice] = np.s_[:, :]) -> None:
        if self.mean is None:
            self.mean = part._make(None if one is None else np.zeros(self.shape, one.dtype) for one in part)
        self.total[where] += weight
        share = (weight / np.maximum(self.total[where], np.finfo(np.float32).tiny))[..., None]
        for target, source in zip(self.mean, part, strict=True):
            if target is not None:
                target[where] = np.where(share == 1, source, target[where] + share * (source - target[where]))


def _candidates(picture: Picture) -> dict[tuple[range, range], float]:
    """Give the rows and columns of some regions of one size, with the detail of each."""
    spans = []
    for length in picture.values.shape[:2]:
        side = min(length, SAMPLE_SIDE, max(length // 2, SAMPLE_SIDE // 3))
        spans.append([range(start, start + side) for start in np.linspace(0, length - side, SAMPLE_PLACES, dtype=int)])
    return {region: _detail(picture.crop(_slices(region))) for region in product(*spans)}


def _slices(region: tuple[range, range]) -> Region:
    return slice(region[0].start, region[0].stop), slice(region[1].start, region[1].stop)


def most_detailed(picture: Picture) -> Region:
    """Pick the region that has the most detail."""
    details = _candidates(picture)
    return _slices(max(details, key=details.__getitem__))


def typical_region(picture: Picture, field: BlurField) -> tuple[Region, np.ndarray]:
    """Pick a region that has much detail under one blur, and give it with that blur. One in focus is not restored."""
    distances, choices = _distances(field.kernels) + UNLIKE * (field.fwhms.max(axis=1) == 0)[:, None], []
    for region, detail in _candidates(picture).items():
        down, across = (weights.mean(axis=0) for weights in field.weights(*region, picture.values.shape))
        spreads = distances @ np.bincount(field.cells.ravel(), np.outer(down, across).ravel(), len(distances))
        choices.append((detail / (1 + (2 * spreads.min() / NEAR) ** 2), region, spreads.argmin()))
    _, region, best = max(choices, key=lambda choice: choice[0])
    return _slices(region), field.kernels[best] / field.kernels[best].sum(dtype=float)


def field_layout(
    field: BlurField,
    region: Region,
    tile: int | None,
    executor: Any,
    report: Report,
    near: float = NEAR,
    doubt: float = 0.0,
) -> Layout:
    """Make the layout whose sample is `region`. Its function takes a `Piece`, and returns a named tuple of images.

    A kernel stands for those that are `near` it, and `doubt` is handed on to the pieces.
    """

    def apply(function: Callable[[Any], Any], picture: Picture, reach: int) -> Any:
        shape = picture.values.shape
        cover, blend = _cover(field, shape, tile, near), Blend(shape)
        report(0, len(cover))
        pieces: Any = (
            _piece(picture, field, down.read, across.read, kernels)._replace(doubt=doubt)
            for down, across, kernels in cover
        )
        for done, ((down, across, _), part) in enumerate(
            zip(cover, _in_order(function, pieces, executor), strict=True), 1
        ):
            where = np.s_[down.read[0] : down.read[-1] + 1, across.read[0] : across.read[-1] + 1]
            blend.add(part, np.outer(_fade(down, shape[0]), _fade(across, shape[1])), where)
            report(done, len(cover))
        return blend.mean

    return Layout(lambda picture, reach: [picture.crop(region)], apply, "open")
