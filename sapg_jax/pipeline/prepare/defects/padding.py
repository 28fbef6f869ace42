"""Constant padding: bars, the corners of a rotated frame, the outside of a field stop."""

import numpy as np
from scipy import ndimage

from sapg_jax.pipeline.prepare.defects.levels import quantile, quantum, sample

RUN = 8
"""This many equal pixels in a row on the border are worth a closer look."""
MOST_LEVELS = 4
"""Each side may have a level of its own."""
MOST_REGIONS = 8
"""Four sides and four corners."""
SHORTEST_EDGE = 16
"""An edge of fewer pixels cannot be judged."""
STEP = 3.0
"""Padding's step, over two pixels, is this many times the change over the next two. A blurred edge gives about one."""
BOTH_SIDES = 0.2
"""With this share of the edge above the level and as much below it, the noise stops there, and was not clipped."""
OVER_NOISE = 1.7
"""Loud noise hides a step on each line, but not on average. Clipping leaves a mean step of 1.3 times the noise."""
FLAT_SHARE = 0.8
"""A scene in which this share of neighbours are equal is a drawing, and its background is part of it."""
MIXED = 0.85
"""The first pixel beyond the padding was mixed with it if it makes less than this share of the step."""
MIXED_WIDTH = 2
"""Cubic resampling reaches this far."""
RINGING = 0.08
"""JPEG disturbs padding by up to this share of the picture's range."""
BLOCK = 8
"""JPEG's disturbance ends with its block."""
DEPTH = 4
"""The scene is read this many pixels beyond the edge."""


def _border(plane: np.ndarray) -> np.ndarray:
    return np.concatenate([plane[0], plane[:, -1], plane[-1, ::-1], plane[::-1, 0]])


def _levels(channel: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Give the values that run along the border, the commonest first."""
    border = _border(channel)[~_border(missing)]
    if border.size < RUN:
        return border[:0]
    starts = np.flatnonzero(np.r_[True, border[1:] != border[:-1]])
    lengths = np.diff(np.r_[starts, border.size])
    levels, which = np.unique(border[starts[lengths >= RUN]], return_inverse=True)
    return levels[np.argsort(-np.bincount(which, lengths[lengths >= RUN]))[:MOST_LEVELS]]


def _grown(region: np.ndarray, steps: int, within: np.ndarray | bool = True) -> np.ndarray:
    region = region.copy()
    for _ in range(steps):
        for view in (region, region.T):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
        region &= within
    return region


def _beyond(channel: np.ndarray, missing: np.ndarray, region: np.ndarray, level: float) -> np.ndarray:
    """Read the values, less the level, on lines that leave a region, with shape (DEPTH, lines)."""
    lines, depths = [], np.arange(1, DEPTH + 1)[:, None]
    for axis in (0, 1):
        values, absent, inside = (part.swapaxes(0, axis) for part in (channel, missing, region))
        rows, columns = np.divmod(np.flatnonzero(inside[1:] != inside[:-1]), inside.shape[1])
        reach = np.where(inside[rows, columns], rows + depths, rows + 1 - depths)
        within = (reach[-1] >= 0) & (reach[-1] < len(inside))
        index = reach[:, within], columns[within]
        lines.append(values[index][:, ~absent[index].any(axis=0)].astype(float) - level)
    return np.concatenate(lines, axis=1)


def _ends_abruptly(lines: np.ndarray, least: float) -> bool:
    """Tell whether the scene begins with a step of at least some height, or with noise on both sides of the level."""
    if lines.shape[1] < SHORTEST_EDGE or np.mean(lines[2] == lines[3]) > FLAT_SHARE:
        return False
    step, change = quantile(np.abs(lines[1]), 0.5), quantile(np.abs(lines[3] - lines[1]), 0.5)
    both_sides = min(np.mean(lines[0] > least / STEP), np.mean(lines[0] < -least / STEP)) > BOTH_SIDES
    sudden = quantile(np.abs(lines[0]), 0.5) * STEP > quantile(np.abs(lines[3]), 0.5)
    first, last, noise = abs(lines[0].mean()), abs(lines[3].mean()), np.std(lines[0] - lines[1]) / 2**0.5
    under_noise = first > max(OVER_NOISE * noise, least, MIXED * last)
    return bool(step > max(STEP * change, least) or (both_sides and sudden) or under_noise)


def _regions(equal: np.ndarray) -> list[tuple[tuple[slice, ...], np.ndarray]]:
    """Give the connected regions that have most of the border, each within a window that has room around it."""
    labels = np.empty(equal.shape, np.int32)
    ndimage.label(equal, output=labels)
    names, counts = np.unique(_border(labels)[_border(equal)], return_counts=True)
    regions, room = [], BLOCK + DEPTH
    for name in names[np.argsort(-counts)[: min(MOST_REGIONS, np.count_nonzero(counts >= RUN))]]:
        region = labels == name
        spans = np.flatnonzero(region.any(axis=1)), np.flatnonzero(region.any(axis=0))
        window = tuple(slice(max(span[0] - room, 0), span[-1] + room + 1) for span in spans)
        regions.append((window, region[window].copy()))
    return regions


def padding(channel: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    """Find constant regions that touch the border and end more abruptly than a blurred scene can."""
    levels = _levels(channel, missing)
    known = sample(channel)[~sample(missing)].astype(float) if levels.size else levels
    if not known.size:
        return None
    count, ringing = quantum(known), RINGING * (quantile(known, 0.99) - quantile(known, 0.01))
    found = np.zeros(channel.shape, dtype=bool)
    for value in levels:
        level = float(value)
        for window, region in _regions((channel == value) & ~missing):
            values, absent = channel[window], missing[window]
            lines = _beyond(values, absent, region, level)
            if not _ends_abruptly(lines, STEP * count):
                if quantile(np.abs(lines[0]), 0.5) > ringing:
                    continue
                near = (values >= np.float64(level - ringing)) & (values <= np.float64(level + ringing))
                region = _grown(region, BLOCK, near)
                lines = _beyond(values, absent, region, level)
                if quantile(np.abs(lines[0]), 0.5) < 2 * ringing or not _ends_abruptly(lines, 2 * ringing):
                    continue
                region = _grown(region, 1)
            mixed = np.mean(np.abs(lines[0]) < MIXED * np.abs(lines[2])) > BOTH_SIDES
            found[window] |= _grown(region, MIXED_WIDTH * int(mixed))
    return found & ~missing if found.any() else None
