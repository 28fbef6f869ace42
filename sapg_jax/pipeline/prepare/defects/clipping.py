"""Highlights and shadows that the sensor or the file's range clipped."""

import numpy as np

from sapg_jax.pipeline.prepare.defects.levels import SAMPLE_SIDE, quantile

PLATEAU_PIXELS = 5
PILE_UP = 3
"""Noise alone does not put this many times more pixels at the last level than at the one before it."""
PLATEAU_SHARE = 0.25
"""More of a channel than this at its maximum is a white background, unless the rest shows noise."""
LARGEST_SHARE = 0.9
"""More of a channel than this at one level is a background, whatever the rest shows."""
NOISY_SHARE = 0.03
"""Four pixels in a row zigzag in four places out of ten in white noise, and almost nowhere in a drawing."""
COUNTS_VARIANCE = (0.4, 4.0)
"""Photon counts have a variance equal to their mean. This range of the ratio allows for the scene's own detail."""
EDGE_VARIANCE = 8.0
"""A ratio of variance to mean above this comes from an edge, and counts for no more."""


def _runs(channel: np.ndarray, usable: np.ndarray, length: int) -> np.ndarray:
    """Sample runs of usable pixels along the rows, with shape (length, runs)."""
    step = channel.shape[0] // SAMPLE_SIDE | 1
    values, known, count = channel[::step], usable[::step], max(channel.shape[1] - length + 1, 0)
    whole = np.logical_and.reduce([known[:, start : start + count] for start in range(length)])
    return np.array([values[:, start : start + count][whole] for start in range(length)], dtype=float)


def _noisy(channel: np.ndarray, usable: np.ndarray) -> bool:
    runs = _runs(channel, usable, 4)
    up, down = runs[1:] > runs[:-1], runs[1:] < runs[:-1]
    zigzags = (up[0] & down[1] & up[2]) | (down[0] & up[1] & down[2])
    return bool(np.count_nonzero(zigzags) > NOISY_SHARE * zigzags.size)


def _counts(channel: np.ndarray, usable: np.ndarray, zero: float, one: float) -> bool:
    """Tell whether the brighter pixels vary as counts of photons do, given the values of no photon and of one."""
    with np.errstate(all="ignore"):
        runs = (_runs(channel, usable, 3) - zero) / (one - zero)
        mean = runs.mean(axis=0)
        bright = (mean > 0) & (mean >= quantile(mean[mean > 0], 0.5))
        ratios = np.diff(runs[:, bright], 2, axis=0) ** 2 / 6 / mean[bright]
    return not ratios.size or bool(COUNTS_VARIANCE[0] < np.minimum(ratios, EDGE_VARIANCE).mean() < COUNTS_VARIANCE[1])


def extreme(channel: np.ndarray, usable: np.ndarray, highest: bool) -> np.generic:
    """Give the highest or the lowest usable value, or any value if there is none."""
    first = channel.flat[usable.argmax()]
    return (np.max if highest else np.min)(channel, where=True if usable.all() else usable, initial=first)


def _pile(channel: np.ndarray, usable: np.ndarray, highest: bool) -> np.ndarray | None:
    """Find the pixels at the last level, if they are piled up there."""
    last = channel == extreme(channel, usable, highest)
    count, rest = np.count_nonzero(last), usable & ~last
    if count < PLATEAU_PIXELS or not rest.any():
        return None
    return last if count > PILE_UP * np.count_nonzero(channel == extreme(channel, rest, highest)) else None


def highlights(channel: np.ndarray, usable: np.ndarray, saturation: float | str, search: bool) -> np.ndarray | None:
    """Find the pixels at or above a level, or under ``"auto"`` those piled up at the maximum."""
    if not isinstance(saturation, str):
        return (channel >= np.float64(saturation)) & usable
    top = _pile(channel, usable, highest=True)
    if top is None:
        return None
    if np.count_nonzero(top) <= PLATEAU_SHARE * channel.size:
        return top & usable
    top &= usable
    partial = np.count_nonzero(top) <= LARGEST_SHARE * np.count_nonzero(usable)
    return top if search and partial and _noisy(channel, usable & ~top) else None


def shadows(channel: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """Find the pixels piled up at the minimum, unless they are a drawing's background or counts of no photons."""
    bottom = _pile(channel, usable, highest=False)
    if bottom is None:
        return None
    bottom &= usable
    rest = usable & ~bottom
    if not PLATEAU_PIXELS <= np.count_nonzero(bottom) <= LARGEST_SHARE * np.count_nonzero(usable):
        return None
    zero, one = (float(extreme(channel, part, highest=False).item()) for part in (usable, rest))
    counted = np.count_nonzero(channel == one) >= PLATEAU_PIXELS and _counts(channel, usable, zero, one)
    return bottom if _noisy(channel, rest) and not counted else None
