"""A picture in overlapping tiles, which are restored here or on an executor."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from sapg_jax.pipeline.layouts import regions
from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.programs.memory import release_freed

IN_FLIGHT = 32
"""The most tiles that an executor holds at once, which bounds the memory that they take."""
HEAVY = 2**23
"""From this many values, a picture's results need the memory that compiling for its first piece left behind."""
TILE_SIDE = 768
"""Larger tiles fall out of the processor's cache, and smaller ones spend more on their overlap."""
OVERLAP = 24
"""Pixels dropped from a tile's edge, beyond the kernel's width, so that no trace of that edge is left."""


class Span(NamedTuple):
    """Along one axis: the pixels that a tile reads, those that it writes, and where these lie in the tile."""

    read: np.ndarray
    write: slice
    keep: slice


def spans_of(side: int, tile: int, overlap: int, wraps: bool) -> list[Span]:
    """Cover one axis with pieces of one length."""
    if side <= tile and not wraps:
        return [Span(np.arange(side), slice(0, side), slice(0, side))]
    count = -(-side // max(tile - 2 * overlap, overlap))
    size = -(-side // count) + 2 * overlap
    size = size if wraps else min(size, side)
    spans = []
    for start, stop in pairwise(np.linspace(0, side, count + 1, dtype=int).tolist()):
        first = start - overlap if wraps else min(max(start - overlap, 0), side - size)
        spans.append(
            Span(np.arange(first, first + size) % side, slice(start, stop), slice(start - first, stop - first))
        )
    return spans


def needs_tiles(shape: tuple[int, ...], tile: int | None) -> bool:
    """Tell whether a picture is larger than the user's tile, or than is quick to restore whole."""
    return max(shape[:2]) > tile if tile else shape[0] * shape[1] > regions.LARGE


def tiles(shape: tuple[int, ...], tile: int | None, support: int, boundary: str) -> list[tuple[Span, Span]]:
    """Cover a picture with tiles of one shape."""
    overlap = support + OVERLAP
    side = tile or max(TILE_SIDE, 8 * overlap)
    down, across = (spans_of(length, side, overlap, boundary == "periodic") for length in shape[:2])
    return list(product(down, across))


def _in_order(function: Callable[[Picture], Any], pieces: Iterator[Picture], executor: Any) -> Iterator[Any]:
    if executor is None:
        yield from map(function, pieces)
        return
    pending: deque = deque()
    try:
        for piece in pieces:
            pending.append(executor.submit(function, piece))
            if len(pending) == getattr(executor, "ahead", IN_FLIGHT):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for abandoned in pending:
            abandoned.cancel()


def _index(spans: Sequence[Span]) -> Any:
    """Index the pixels that a piece reads. Slices copy nothing, but they cannot wrap around."""
    if all(span.read[-1] - span.read[0] == len(span.read) - 1 for span in spans):
        return tuple(slice(span.read[0], span.read[-1] + 1) for span in spans)
    return np.ix_(*(span.read for span in spans))


def in_pieces(
    function: Callable[[Picture], Any],
    picture: Picture,
    cover: Sequence[Sequence[Span]],
    executor: Any,
    report: Report,
    empty: Callable[..., np.ndarray] = np.empty,
) -> Any:
    """Call a function that returns a named tuple of images on each piece of a cover, and join their inner parts."""
    joined = None
    report(0, len(cover))
    parts = _in_order(function, (picture.crop(_index(spans)) for spans in cover), executor)
    for done, (spans, part) in enumerate(zip(cover, parts, strict=True), 1):
        if joined is None:
            if picture.values.size > HEAVY:
                release_freed()
            sides = picture.values.shape[: len(spans)]
            joined = part._make(
                None if one is None else empty(sides + one.shape[len(spans) :], one.dtype) for one in part
            )
        for target, source in zip(joined, part, strict=True):
            if target is not None:
                target[tuple(span.write for span in spans)] = source[tuple(span.keep for span in spans)]
        report(done, len(cover))
    return joined


def tiled(boundary: str, tile: int | None, executor: Any, report: Report) -> Layout:
    """Make the layout that keeps the inner part of each tile. Its function returns a named tuple of images."""

    def apply(function: Callable[[Picture], Any], picture: Picture, reach: int) -> Any:
        return in_pieces(function, picture, tiles(picture.values.shape, tile, reach, boundary), executor, report)

    return Layout(regions.informative_regions, apply, "open")
