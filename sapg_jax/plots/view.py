"""The pixels that a figure shows, reduced or cropped.

Nothing here copies a whole image, so the memory that a picture takes does not grow with the input.
"""

import math
from typing import NamedTuple

import numpy as np

Patch = tuple[slice, slice]
"""Rows and columns."""

SAMPLE_PIXELS = 300_000
"""Enough to place a quantile that one pixel in 5,000 exceeds."""

PATCH_CANDIDATES = 9
"""Positions tried along each axis for a crop."""


class View(NamedTuple):
    """Views of one plane of a result, each with shape (rows, columns, channels).

    Attributes
    ----------
    observed, restored, std
        The channels that fit on a screen.
    residual
        The channels that the result's σ² describes.
    remark
        What was chosen or left out, or nothing.
    sky
        Whether the picture was restored as a sky.
    of_volume
        Whether it is a plane of a volume, whose restoration is far brighter than its input.
    """

    observed: np.ndarray
    restored: np.ndarray
    residual: np.ndarray
    std: np.ndarray | None
    remark: str
    sky: bool = False
    of_volume: bool = False


class Volumes(NamedTuple):
    """Views with shape (planes, rows, columns, channels), and the step between planes in pixels."""

    observed: np.ndarray
    restored: np.ndarray
    step: float


def subsampled(image: np.ndarray, pixels: int = SAMPLE_PIXELS) -> np.ndarray:
    """Copy about `pixels` evenly spaced pixels, in float64, with NaN for whatever is not finite."""
    step = math.ceil(math.sqrt(image.shape[0] * image.shape[1] / pixels))
    sample = image[::step, ::step].astype(np.float64)
    sample[~np.isfinite(sample)] = np.nan
    return sample


def richest_plane(volume: np.ndarray) -> int:
    """Find the plane whose values vary the most."""
    samples = (subsampled(plane, 128**2) for plane in volume)
    return int(np.argmax([float(np.nanstd(sample)) if np.isfinite(sample).any() else 0.0 for sample in samples]))


def binned(image: np.ndarray, longest_side: int) -> np.ndarray:
    """Average blocks of pixels until no side is past `longest_side`. A block with no finite pixel is NaN."""
    rows, columns, channels = image.shape
    factor = math.ceil(max(rows, columns) / longest_side)
    if factor == 1:
        return subsampled(image, rows * columns)
    # Blocks differ by up to a pixel so that they span the image exactly, and a crop lies true on top of them.
    row_edges, column_edges = (
        np.linspace(0, side, math.ceil(side / factor) + 1).round().astype(int) for side in (rows, columns)
    )
    means = np.full((len(row_edges) - 1, len(column_edges) - 1, channels), np.nan)
    for row, mean in enumerate(means):
        band = image[row_edges[row] : row_edges[row + 1]]
        finite = np.isfinite(band)
        total = np.add.reduceat(np.where(finite, band, 0).sum(axis=0, dtype=np.float64), column_edges[:-1])
        count = np.add.reduceat(finite.sum(axis=0), column_edges[:-1])
        np.divide(total, count, out=mean, where=count > 0)
    return means


def tile_starts(length: int, tile: int, most: int) -> list[int]:
    """Spread up to `most` tiles evenly along an axis, overlapping by no more than about half."""
    count = min(most, math.ceil(2 * (length - tile) / tile) + 1)
    return np.linspace(0, length - tile, count).round().astype(int).tolist()


def most_changed_patch(view: View, side: int) -> Patch:
    """Find the square, cut to fit the image, in which the restoration changed the most."""
    rows, columns, _ = view.observed.shape
    height, width = min(side, rows), min(side, columns)

    def change(patch: Patch) -> float:
        before, after = (subsampled(image[patch], 128**2) for image in (view.observed, view.restored))
        # Weighting the middle keeps the subject of the crop from being cut by its edge.
        down, across = (np.sqrt(np.hanning(length + 2)[1:-1]) for length in before.shape[:2])
        return float(down @ np.nansum(np.abs(after - before), axis=-1) @ across)

    patches = [
        (slice(top, top + height), slice(left, left + width))
        for top in tile_starts(rows, height, PATCH_CANDIDATES)
        for left in tile_starts(columns, width, PATCH_CANDIDATES)
    ]
    return max(patches, key=change)
