"""Offsets of whole rows, random or periodic. Columns are the rows of the transpose."""

import numpy as np
from scipy import ndimage

from sapg_jax.pipeline.prepare.defects.levels import quantile, spread, without_units

PARTS = 8
"""The rows are cut into this many parts. Banding is the same in all of them, and noise and scenes are not."""
SMALLEST_SIDE = 32
"""Fewer rows or columns than this give no significant answer."""
COLUMNS = (96, 1024)
"""About this many columns are read for a first look, and then for the estimate."""
CUT_OFF = 2.0
"""Differences are cut off this many standard deviations from their row's median, so that edges weigh little."""
HORIZON = 4.5
"""A step between rows of this many standard deviations of the others belongs to the scene."""
AGREEMENT = 3.0
"""Random banding has this many times the power that the parts' disagreement explains, and more with few rows."""
WHITENESS = 3.0
"""Random banding's power falls by less than this from the third quarter of the frequencies to the last."""
SAME_SIGN = 0.65
"""The share of rows whose offsets bend the same way in both halves. Chance gives one half."""
PEAK = 30.0
"""Periodic banding has this many times the power of the frequencies around it, and of the parts' disagreement."""
NEIGHBOURS = 21
"""The number of frequencies over which the scene's power is taken to be even."""
LONGEST_PERIOD = 40
"""Slower changes, in rows, cannot be told from the scene, and do not mislead the fit."""
PERIODIC_SHARE = 0.15
"""Regular stripes with more than this share of the picture's standard deviation are the scene, as in a text."""
REPEATING = 3.0
"""Where the columns' own power is this many times that of the frequencies around, the scene repeats."""
STRENGTH = (0.15, 8.0)
"""In standard deviations of the noise, weaker banding is harmless, and stronger stripes are the scene."""


def _steps(plane: np.ndarray) -> tuple[np.ndarray, float]:
    """Estimate the step from each row to the next in each part, with shape (PARTS, rows − 1), and the noise."""
    steps = np.diff(plane[:, : plane.shape[1] // PARTS * PARTS], axis=0)
    some = steps[:: len(steps) // 64 | 1]
    sigma = spread(np.diff(some, axis=1)) / 2
    known = ~np.isnan(steps)
    centre = np.nan_to_num(np.sort(steps, axis=1)[np.arange(len(steps)), known.sum(axis=1) // 2])[:, None]
    limit = CUT_OFF * np.sqrt(2) * sigma
    rest = np.clip(steps - centre, -limit, limit)
    rest[~known] = 0
    parts = rest.reshape(len(steps), PARTS, -1) @ np.ones(steps.shape[1] // PARTS, np.float32)
    parts *= PARTS / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return (centre + parts).T.astype(float), sigma


def _halves_agree(plane: np.ndarray) -> bool:
    """Tell whether the two halves, measured apart, show the same offsets. The parts share their median's error."""
    left, right = (np.diff(_steps(half)[0].mean(axis=0), 2) for half in np.array_split(plane, 2, axis=1))
    return bool(np.mean(left * right > 0) > SAME_SIGN)


def _repeating(plane: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Give the power of the steps, at each frequency, that comes from a scene that repeats down the picture.

    Such a scene has peaks in what each column adds to their mean too, and banding has none there.
    """
    steps = np.nan_to_num(np.diff(plane, axis=0))
    own = np.fft.rfft((steps - steps.mean(axis=1, keepdims=True)).T * taper)
    power = np.mean(np.abs(own) ** 2, axis=0) / (taper @ taper)
    return np.where(power > REPEATING * ndimage.median_filter(power, NEIGHBOURS, mode="mirror"), power, 0)


def _estimate(plane: np.ndarray) -> np.ndarray | None:
    """Give the offsets of the rows, if they are significant."""
    parts, sigma = _steps(plane)
    steps = parts.mean(axis=0)
    usual = quantile(steps, 0.5)
    parts, steps, count = parts - steps, steps - usual, len(steps)
    if not sigma or np.mean(np.abs(steps) > HORIZON * STRENGTH[1] * sigma) > 1 / LONGEST_PERIOD:
        return None
    trend = ndimage.median_filter(steps, 5, mode="mirror")
    steps = np.where(np.abs(steps - trend) > HORIZON * spread(steps), trend, steps)
    frequency = np.fft.rfftfreq(count)
    response = np.maximum(2 * np.sin(np.pi * frequency), 1 / count) ** 2
    taper = np.hanning(count + 2)[1:-1]
    powers = np.abs(np.fft.rfft(np.vstack([steps, parts]) * taper)) ** 2 / (taper @ taper) / response
    power, chance = powers[0], powers[1:].mean(axis=0) / (PARTS - 1)
    around = ndimage.median_filter(power * response, NEIGHBOURS, mode="mirror") / response / np.log(2)

    peaks = (power > PEAK * np.maximum(around, chance)) & (frequency > 1 / LONGEST_PERIOD)
    peaks &= 4 * power / count > (STRENGTH[0] * sigma) ** 2
    if peaks.any():
        peaks &= power * response > _repeating(plane, taper)
    peaks = np.convolve(peaks, np.ones(5), "same") > 0
    last, third = frequency > 3 / 8, (frequency > 1 / 4) & (frequency <= 3 / 8)
    floor, lower = (quantile(power[band], 0.5) / np.log(2) for band in (last, third))
    noise = float(chance[last].mean())
    random = floor > noise * AGREEMENT * (1 + SMALLEST_SIDE * 2 / count) and lower < WHITENESS * floor
    random = random and floor > (STRENGTH[0] * sigma) ** 2
    random = random and _halves_agree(plane)
    if not (random or peaks.any()):
        return None

    white = quantile(power[last | third], 0.5) / np.log(2) * random
    gain = white / np.maximum(np.maximum(around, white), np.finfo(float).tiny)
    gain = np.where(frequency > 1 / 4, float(random), gain) * (frequency > 1 / LONGEST_PERIOD)
    offsets = np.zeros(count + 1)
    profile = np.r_[0, np.cumsum(steps)]
    for peak in _frequencies(steps * taper, frequency, peaks):
        waves = np.exp(2j * np.pi * peak * np.arange(count + 1))
        waves = np.column_stack([waves.real, waves.imag])
        offsets += waves @ np.linalg.lstsq(np.diff(waves, axis=0), np.diff(profile - offsets), rcond=1e-3)[0]
    if offsets.std() > PERIODIC_SHARE * np.nanstd(plane):
        return None
    mirrored = np.r_[profile - offsets, (profile - offsets)[::-1]]
    gain = np.interp(np.fft.rfftfreq(mirrored.size), frequency, gain)
    offsets += np.fft.irfft(np.fft.rfft(mirrored) * gain)[: count + 1]
    return offsets if offsets.std() < STRENGTH[1] * sigma else None


def _frequencies(steps: np.ndarray, frequency: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Locate the top of each peak on a finer grid of frequencies."""
    size = 32 * len(steps)
    fine, power = np.fft.rfftfreq(size), np.abs(np.fft.rfft(steps, size))
    edges = np.flatnonzero(np.diff(np.interp(fine, frequency, peaks) > 0, prepend=False, append=False))
    return fine[[start + int(power[start:stop].argmax()) for start, stop in edges.reshape(-1, 2)]]


def row_offsets(channel: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    """Estimate the offset of each row in the channel's units, or give None if there is no banding."""
    if min(channel.shape) < SMALLEST_SIDE:
        return None
    offsets = None
    for columns in COLUMNS:
        step = channel.shape[1] // columns | 1
        plane, unit = without_units(channel[:, ::step], missing[:, ::step])
        offsets = _estimate(plane)
        if offsets is None:
            return None
        offsets *= unit
    return offsets
