"""Blocks of fixed shapes, so that pictures of every size share their compiled code.

A picture is restored in tiles that each fill one frame, and SAPG sees one block that is pieced together from it.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any

import numpy as np

from sapg_jax.model.boundary import SLACK
from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.layouts.regions import informative_regions
from sapg_jax.pipeline.layouts.tiles import Span, in_pieces
from sapg_jax.pipeline.prepare.picture import Picture

SIDE = 512
"""Of the block that SAPG sees, and the least of a picture that goes in blocks."""
FRAME = 576
"""Of a tile with its margin. It suits the FFT and the denoiser's stride, and two tiles span 1,024 pixels."""
WIDEST = 31
"""The widest support. Under a wider one, too much of a tile would be overlap."""
OVERLAP = 16
"""The least that is dropped from a tile's edge, beyond the kernel's width."""
NEARLY_ONE = 640
"""Up to this length, the middle of a side stands for all of it."""


def _spans(side: int, support: int) -> list[Span]:
    """Cover one axis with the fewest tiles, and divide each overlap in its middle."""
    size, shared = min(side, FRAME - support - SLACK), 2 * (support + OVERLAP)
    firsts = np.linspace(0, side - size, -(-(side - shared) // (size - shared)), dtype=int).tolist()
    edges = [0, *((first + size + following) // 2 for first, following in pairwise(firsts)), side]
    return [
        Span(np.arange(first, first + size), slice(start, stop), slice(start - first, stop - first))
        for first, (start, stop) in zip(firsts, pairwise(edges), strict=True)
    ]


def in_blocks(executor: Any, report: Report) -> Layout:
    """Make the layout whose tiles fit the `FRAME`. Its function returns a named tuple of images."""

    def apply(function: Callable[[Picture], Any], picture: Picture, reach: int) -> Any:
        cover = list(product(*(_spans(side, reach) for side in picture.values.shape[:2])))
        return in_pieces(function, picture, cover, executor, report)

    return Layout(informative_regions, apply, "open")


def _parts(length: int, gutter: int) -> tuple[list[slice], list[slice]]:
    """Along one axis, give the parts of a region to choose from, and the places for them in the block."""
    if SIDE <= length <= NEARLY_ONE:
        return [slice((length - SIDE) // 2, (length + SIDE) // 2)], [slice(0, SIDE)]
    size = (SIDE - gutter) // 2
    starts = np.linspace(0, length - size, -(-length // size), dtype=int)
    return [slice(start, start + size) for start in starts], [slice(0, size), slice(SIDE - size, SIDE)]


def mosaic(regions: np.ndarray, weight: np.ndarray, gutter: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Piece a block together from detailed parts of all the regions. Give it, its weights, and where it has parts."""
    (down, rows), (across, columns) = (_parts(length, gutter) for length in regions.shape[1:])
    parts, places = list(product(range(len(regions)), down, across)), list(product(rows, columns))

    def detail(part: tuple[int, slice, slice]) -> float:
        values, seen = regions[part][::4, ::4], weight[part][::4, ::4] > 0
        return np.abs(np.diff(values, axis=0))[seen[1:]].sum() + np.abs(np.diff(values))[seen[:, 1:]].sum()

    details = np.array([detail(part) for part in parts])
    image, weights, inside = (np.zeros((SIDE, SIDE), dtype) for dtype in (regions.dtype, weight.dtype, bool))
    for place, group in zip(places, np.array_split(np.arange(len(parts)), len(places)), strict=True):
        # A part that is blank would only mislead the estimate of the noise.
        if details[best := group[details[group].argmax()]] > 0 or not details.any():
            image[place], weights[place], inside[place] = regions[parts[best]], weight[parts[best]], True
    return image, weights, inside
