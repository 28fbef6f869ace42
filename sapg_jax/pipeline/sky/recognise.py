"""Tell a sky, or a field of beads, from any other picture.

In a sky the strongest detail is bright, compact and round, and several of those sources are alike. In a photograph it
is edges, and is dark as often as bright. Every call makes this test, so its cost is bounded and it compiles nothing.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline import regions
from sapg_jax.pipeline.prepare.defects.clipping import highlights
from sapg_jax.pipeline.prepare.defects.padding import padding
from sapg_jax.pipeline.prepare.light import decode_srgb
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.stars.census import BINNINGS, RADIUS, TYPICAL, Sources, binned, find_stars, take_census
from sapg_jax.stars.planes import filled, smooth

WINDOW, WINDOWS = 512, 9
"""A frame with more pixels than so many windows of this side is judged on those windows."""
WIDE_WINDOW, ACROSS, DEPTH = 400, 5, 3
"""A varying blur is measured on up to so many windows each way, and on so many times the usual number of sources."""
EXTREMES, ONE_SIDED = 12, 2.5
"""In a sky, so many of the brightest spots outdo the darkest ones by this factor. Most photographs stop here."""
SPOTTY, ONLY_SPOTS = 12.0, 50.0
"""That factor, over the share of the gradients that is edges, is above the first in a sky, and mostly the second."""
STRONGEST, MOSTLY = 40, 0.6
"""Of so many of the strongest peaks at the stars' scale, this share is compact in a sky."""
FEWEST_STARS, FEWEST_SOURCES = 3, 4
"""A sky has so many compact sources. Unless it is nothing but spots, so many of them have one width."""
WELL_MEASURED, GAUSSIAN_TOP, LONE_STAR = 0.08, 0.15, 2.0
"""A few stars convince if one has this error of its width, their tops are no flatter, and one is this one-sided.
One that is three times as one-sided convinces by itself."""
FLATTEST = 0.25
"""Sources with flatter tops than this, as `Sources.flatness` has it, are resolved things such as nuclei."""


class Detection(NamedTuple):
    """The stars of a picture, and whether they and the rest of it leave no doubt that it is a sky."""

    stars: Sources
    certain: bool
    sources: Sources
    """The whole census, of which the stars are a part."""
    likely: bool
    """Whether the stars themselves, however few, are convincing."""
    alone: bool
    """Whether the picture shows nothing but spots."""


def in_light(values: np.ndarray, missing: np.ndarray, reading: Reading) -> np.ndarray:
    """Give values in linear light and double precision, with NaN where they are missing."""
    light = np.where(missing, np.nan, values).astype(float, copy=False)
    return decode_srgb(light, float(reading.linear_light)) if reading.linear_light else light


def brightness(values: np.ndarray, missing: np.ndarray, reading: Reading) -> np.ndarray:
    """Give the mean light of the channels on the last axis."""
    channels = range(values.shape[-1])
    return np.mean([in_light(values[..., k], missing[..., k], reading) for k in channels], axis=0)


def windows(rows: int, columns: int) -> list[tuple[slice, slice]]:
    """Give the parts of a frame to look at: all of it, or a few spread evenly over a large one."""
    if rows * columns <= WINDOWS * WINDOW**2:
        return [np.s_[0:rows, 0:columns]]
    height, width = min(rows, WINDOW), min(columns, WINDOW)
    down = int(np.clip(round((WINDOWS * rows / columns) ** 0.5), 1, min(rows // height, WINDOWS)))
    across = min(WINDOWS // down, columns // width)
    return list(product(regions.in_cells(rows, height, down), regions.in_cells(columns, width, across)))


def _spots(plane: np.ndarray) -> np.ndarray:
    """Give the heights of the brightest spots and the depths of the darkest. An edge or a line is neither."""
    rows, columns = plane.shape
    sides = [
        plane[1 + down : rows - 1 + down, 1 + across : columns - 1 + across]
        + plane[1 - down : rows - 1 - down, 1 - across : columns - 1 - across]
        for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))
    ]
    middle = 2 * plane[1:-1, 1:-1]
    # Partitioning is slow where most values are equal, so the zeros are left out.
    both = middle - reduce(np.maximum, sides), reduce(np.minimum, sides) - middle
    heights = (np.append(each[each > 0], np.zeros(EXTREMES)) for each in both)
    return np.array([np.partition(each, -EXTREMES)[-EXTREMES:] for each in heights])


def _pyramid(planes: list[np.ndarray]) -> dict[int, list[np.ndarray]]:
    """Give the planes at each binning of the census, and at one more."""
    levels = {1: planes}
    for binning in BINNINGS:
        levels[2 * binning] = [binned(plane) for plane in levels[binning] if min(plane.shape) > 2 * RADIUS + 2]
    return levels


def _one_sidedness(planes: list[np.ndarray], count: int = EXTREMES) -> float:
    """Give the factor by which the brightest spots outdo the darkest."""
    if not planes:
        return 0.0
    bright, dark = np.sort(np.hstack([_spots(plane) for plane in planes]))[:, -count:].sum(axis=1)
    return float(np.nan_to_num(bright / dark))


def _edge_share(planes: list[np.ndarray]) -> float:
    """Give the share of the gradients' energy that points one way over a few stars' widths, as it does at an edge."""
    gradients = [np.gradient(smooth(filled(plane), TYPICAL / 3)) for plane in planes]
    squares = [(across + 1j * down) ** 2 for down, across in gradients]
    aligned = sum(np.abs(smooth(square, 1.6 * TYPICAL)).sum() for square in squares)
    return float(aligned / sum(np.abs(square).sum() for square in squares))


def _without_flat_parts(plane: np.ndarray, saturation: float | str | None) -> np.ndarray:
    """Make holes of padding, whose edge is no part of the scene, and of saturated cores."""
    if (padded := padding(plane, np.isnan(plane))) is not None:
        plane = np.where(padded, np.nan, plane)
    if saturation is not None and (top := highlights(plane, ~np.isnan(plane), saturation, False)) is not None:
        plane = np.where(top, np.nan, plane)
    return plane


def _cleaned(planes: list[np.ndarray], reading: Reading) -> list[np.ndarray]:
    level = "auto" if reading.linear_light and reading.saturation is not None else reading.saturation
    planes = [_without_flat_parts(plane, level) for plane in planes]
    unit = np.fmax.reduce([np.fmax.reduce(plane, None) - np.fmin.reduce(plane, None) for plane in planes]) or 1.0
    return [plane / unit for plane in planes]


def _corners(parts: Sequence[tuple[slice, ...]]) -> np.ndarray:
    return np.array([(down.start, across.start) for down, across in parts])


def wide_census(picture: Picture, reading: Reading) -> Sources | None:
    """Measure more of a sky's sources, right into its corners."""
    spans = [
        regions.across(length, WIDE_WINDOW, ACROSS) if length > ACROSS * WIDE_WINDOW else [slice(0, length)]
        for length in picture.values.shape[:2]
    ]
    parts = list(product(*spans))
    with np.errstate(all="ignore"):
        planes = [brightness(picture.values[part], picture.missing[part], reading) for part in parts]
        return take_census(_cleaned(planes, reading), _corners(parts), DEPTH)


def _judged(levels: dict[int, list[np.ndarray]], sources: Sources, stars: Sources) -> Detection:
    """Judge the picture at the scale of its stars."""
    binning, flatness = int(np.sort(stars.binning)[len(stars.binning) // 2]), np.median(stars.flatness)
    peers = sources.take((sources.binning == binning) & ~sources.sharp & ~sources.damaged)
    compact = peers.compact[np.argsort(-peers.strength)[:STRONGEST]]
    shapeless = bool(stars.sharp.any())  # as a source of one pixel is
    pointed = shapeless or (compact.mean() >= MOSTLY and flatness <= FLATTEST)
    sided = _one_sidedness(levels[2 * binning])
    spotty = sided / _edge_share(levels[binning]) if pointed and sided > ONE_SIDED else 0.0
    least = SPOTTY if len(stars.width) >= FEWEST_STARS else ONLY_SPOTS
    certain = spotty > least and (shapeless or compact.sum() >= FEWEST_SOURCES)
    measured = stars.error.min() < WELL_MEASURED and flatness < GAUSSIAN_TOP
    likely = _one_sidedness(levels[2 * binning], 1) > LONE_STAR * (1 if measured else 3)
    return Detection(stars, bool(certain), sources, likely, spotty > ONLY_SPOTS)


def detect_stars(
    picture: Picture, reading: Reading, expected: bool, region: tuple[slice, slice] | None = None
) -> Detection | None:
    """Find the stars of a picture or a region. Unless they are `expected`, give up if bright spots do not stand out."""
    spans = region or [slice(0, side) for side in picture.values.shape[:2]]
    parts = [regions.within(spans, part) for part in windows(*(span.stop - span.start for span in spans))]
    with np.errstate(all="ignore"):  # values near the ends of their type's range overflow, and are then no sky
        planes = [brightness(picture.values[part], picture.missing[part], reading) for part in parts]
        # The finest scale is left out, where hot and dead pixels are the strongest spots.
        if not expected and not any(_one_sidedness(level) > ONE_SIDED for level in [*_pyramid(planes).values()][1:]):
            return None
        planes = _cleaned(planes, reading)
        sources = take_census(planes, _corners(parts))
        if sources is None or not len((stars := find_stars(sources)).width):
            return None
        return _judged(_pyramid(planes), sources, stars)
