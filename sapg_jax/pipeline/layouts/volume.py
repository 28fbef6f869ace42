"""A volume, whole or in overlapping blocks, which are restored here or on an executor."""

import math
import tempfile
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from sapg_jax.model.fourier import Shape
from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.layouts.tiles import Span, in_pieces, spans_of
from sapg_jax.pipeline.layouts.whole import whole
from sapg_jax.pipeline.prepare.picture import Picture

LARGEST_FRAME = 10_000_000
"""Voxels of a block with its margin. The solver holds some thirty arrays of that size."""
DEEPEST_BLOCK, NARROWEST_BLOCK = 128, 96
OVERLAP = (12, 24, 24)
"""Voxels dropped from each face of a block. Its open boundary accounts for the haze from farther out."""
SAMPLE = (64, 128, 128)
"""The part of a large volume that is estimated on."""
SAMPLED_FROM = 1_500_000
"""Voxels. A smaller volume is estimated on as a whole, which restores it too."""
IN_MEMORY = 2**30
"""Bytes. A larger output lives in a temporary file, which the system pages in and out."""


def _detail(region: Picture) -> float:
    """Score a region by its contrast over a few pixels within the planes, which haze lacks."""
    coarse = region.crop(np.s_[::2, ::4, ::4])
    values, usable = np.where(coarse.missing, 0.0, coarse.values), ~coarse.missing
    return float(np.abs(np.diff(values, axis=2)).sum(where=usable[:, :, 1:] & usable[:, :, :-1]))


def sample_shape(shape: Shape) -> Shape:
    """Give the shape of the part that a blur is estimated on."""
    return shape if math.prod(shape) <= SAMPLED_FROM else tuple(map(min, shape, SAMPLE))


def _most_detailed(volume: Picture, reach: int) -> list[Picture]:
    shape = volume.values.shape[:3]
    if (sides := sample_shape(shape)) == shape:
        return [volume]
    windows = (
        [slice(start, start + side) for start in np.linspace(0, length - side, -(-length // side), dtype=int)]
        for length, side in zip(shape, sides, strict=True)
    )
    return [max((volume.crop(index) for index in product(*windows)), key=_detail)]


def _empty(shape: Shape, dtype: np.dtype) -> np.ndarray:
    if math.prod(shape) * dtype.itemsize <= IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def blocks(shape: Shape, margins: Shape, tile: int | None, boundary: str) -> list[tuple[Span, ...]]:
    """Cover a volume with blocks of one shape, which with these margins fit in memory."""
    wraps = boundary == "periodic"
    depth = min(shape[0] + 2 * OVERLAP[0] * wraps, DEEPEST_BLOCK)
    side = tile or max(math.isqrt(LARGEST_FRAME // (depth + margins[0])) - max(margins[1:]), NARROWEST_BLOCK)
    return list(product(*map(spans_of, shape, (depth, side, side), OVERLAP, [wraps] * 3)))


def volume_layout(
    shape: Shape, margins: Shape, boundary: str, tile: int | None, executor: Any, report: Report
) -> tuple[Layout, bool]:
    """Make the layout of a volume whose kernel needs these margins, and tell whether it is in one piece."""
    framed = math.prod(np.add(shape, margins) if boundary == "open" else shape)
    if framed <= LARGEST_FRAME and max(shape[1:]) <= (tile or math.inf):
        return whole(boundary, report)._replace(sample=_most_detailed), True

    def apply(function: Callable[[Picture], Any], volume: Picture, reach: int) -> Any:
        return in_pieces(function, volume, blocks(shape, margins, tile, boundary), executor, report, _empty)

    return Layout(_most_detailed, apply, "open"), False
