"""Noise whose variance grows with brightness: fit the line, and give each pixel a level to be weighted by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

TILE = 8
"""The mean of 64 pixels is a steady level even at one photon each."""
MOST_TILES = 1536
"""Enough to fix the gain to a few per cent."""
LEAST_TILES = 12
"""Fewer cannot tell a line from chance."""
OUTLYING = 3.0
"""Noise alone gives a tile this multiple of its variance about once in 100,000, so it holds an edge or a defect."""
ROUNDS = 6
"""Reweighted least squares settles in fewer steps than this."""
LEAST_EVIDENCE = 30.0
"""Twice the log-likelihood ratio against a constant variance: over five standard deviations."""
LEAST_GROWTH = 1.5
"""Between the dark and bright deciles. Below this, weighting the pixels gains nothing."""
MOST_SCATTER = 0.62
"""Of the tiles' log variances about the line. White noise gives 0.33, correlated noise 0.5 and texture more."""
MOST_BEND = 1.3
"""The factor by which a fifth of the tiles may miss the line. Clipped shadows make a knee, which misses by more."""
HEADER_TOLERANCE = 1.3
"""A header may be off by this factor. Stacking even two frames changes the gain by more."""
LEAST_SLOPE = 1e-3
"""A line that is insisted on rises by at least this share of the variance over the range of levels."""
SMOOTHINGS = ((5.6, 0.0), (2.8, 1.0), (1.4, 4.0), (0.7, 16.0))
"""Gaussian widths in pixels, each with the photons a pixel at which it gives the variance to a tenth."""
OWN_VALUE_PHOTONS = 100.0
"""From here a pixel's own noise moves its variance by only 3%, so it may count towards its own level."""
LEAST_PHOTONS = 0.1
"""The widest smoothing cannot tell a level below this from zero."""


class Photons(NamedTuple):
    """A pixel at level v has variance ``gain * (v - offset) + read_noise**2``. No result goes below `least`."""

    gain: float
    offset: float
    read_noise: float
    least: float | None = None

    def variance(self, level: float) -> float:
        """Give the variance at one level. Below the offset there is only the read noise."""
        return self.gain * max(level - self.offset, 0) + self.read_noise**2


class _Line(NamedTuple):
    """Variance against level, where the levels start at zero."""

    slope: float
    intercept: float
    slope_error: float

    def at(self, levels: np.ndarray) -> np.ndarray:
        return self.intercept + self.slope * levels


def _fine_patterns() -> np.ndarray:
    """Give as columns a tile's cosines that are fine in both directions, where a blur leaves only noise."""
    basis = np.asarray(fft.dct(np.eye(TILE), axis=0, norm="ortho"))
    down, across = np.indices((TILE, TILE)).reshape(2, -1)
    return np.kron(basis, basis)[(np.minimum(down, across) >= 3) & (down + across > TILE)].T


_FINE = _fine_patterns()
_SHAPE = _FINE.shape[1] / 2
"""A tile's variance has a gamma distribution of this shape."""


def _tiles(regions: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> np.ndarray:
    """Sample tiles that are not constant and are mostly known, one to a row. A missing pixel is NaN."""
    total = sum((region.shape[0] // TILE) * (region.shape[1] // TILE) for region in regions)
    parts = [np.empty((0, TILE**2))]
    for region, mask in zip(regions, known, strict=True):
        rows, columns = region.shape[0] // TILE, region.shape[1] // TILE
        if rows * columns == 0:
            continue
        count = min(rows * columns, -(-MOST_TILES * rows * columns // total))
        down, across = np.divmod(np.linspace(0, rows * columns - 1, count).astype(int), columns)
        values, good = (
            each[: rows * TILE, : columns * TILE].reshape(rows, TILE, columns, TILE)[down, :, across]
            for each in (region, np.asarray(mask, bool))
        )
        parts.append(np.where(good & np.isfinite(values), values, np.nan).reshape(count, -1).astype(float))
    tiles = np.concatenate(parts)
    tiles = tiles[np.isnan(tiles).sum(axis=1) <= TILE]
    return tiles[np.fmax.reduce(tiles, axis=1) > np.fmin.reduce(tiles, axis=1)]


def _measure(tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each tile's mean and the variance of its fine detail. Tiles with gaps count only if whole ones are few."""
    gaps = np.isnan(tiles)
    whole = ~gaps.any(axis=1)
    if whole.sum() >= max(LEAST_TILES, len(tiles) / 4):
        tiles = tiles[whole]
        return tiles.mean(axis=1), np.mean((tiles @ _FINE) ** 2, axis=1)
    present = (~gaps).reshape(-1, TILE, TILE).astype(float)
    values = np.where(gaps, 0, tiles)
    sums, weights = (ndimage.gaussian_filter(each, (0, 1, 1)) for each in (values.reshape(present.shape), present))
    filled = np.where(gaps, (sums / weights).reshape(tiles.shape), values)
    return filled.mean(axis=1), np.mean((filled @ _FINE) ** 2, axis=1) / present.mean(axis=(1, 2))


def _fit_line(levels: np.ndarray, variances: np.ndarray, slope: float | None = None) -> _Line:
    """Maximise the gamma likelihood of sorted tiles, for a given slope or for any that is positive.

    Outlying tiles are capped in the first rounds, and left out in the rest.
    """
    groups = np.array_split(variances, min(TILE, len(variances)))
    expected = np.concatenate([np.full(len(group), np.sort(group)[len(group) // 2]) for group in groups])
    least = float(expected.min())
    line = _Line(0.0, least, np.inf)
    for step in range(ROUNDS):
        inside = variances < OUTLYING * expected
        weights = (inside if step >= ROUNDS // 2 and inside.any() else 1.0) / np.maximum(expected, least / 4) ** 2
        capped = np.minimum(variances, OUTLYING * expected)
        middle, mean = weights @ levels / weights.sum(), weights @ capped / weights.sum()
        spread = max(weights @ (levels - middle) ** 2, np.finfo(float).eps)
        rise = slope or max(weights @ ((levels - middle) * capped) / spread, LEAST_SLOPE * mean / max(levels[-1], 1))
        line = _Line(float(rise), float(mean - rise * middle), float((_SHAPE * spread) ** -0.5))
        expected = np.maximum(line.at(levels), least / 100)
    return line


def _grows(levels: np.ndarray, variances: np.ndarray, line: _Line) -> bool:
    """Say whether sorted tiles follow the line as noise would, and whether it rises clearly and materially."""
    dark, bright = (line.at(part).mean() for part in np.array_split(levels, 10)[::9])
    if bright < LEAST_GROWTH * dark:
        return False
    expected = np.maximum(line.at(levels), variances.min())
    ratios = variances / expected
    low, high = np.quantile(np.log(ratios), [0.16, 0.84])
    if high - low > 2 * MOST_SCATTER:
        return False
    inside = ratios < OUTLYING
    if inside.sum() < LEAST_TILES:
        return False
    for part in np.array_split(ratios[inside], 5):
        if abs(np.log(part.mean())) > np.log(MOST_BEND) + 2 / np.sqrt(_SHAPE * len(part)):
            return False
    gained = np.log(variances[inside].mean()) + 1 - np.mean(np.log(expected[inside]) + ratios[inside])
    return bool(2 * inside.sum() * gained / np.var(ratios[inside]).clip(1 / _SHAPE) > LEAST_EVIDENCE)


def _agrees(slope: float, line: _Line, tolerance: float) -> bool:
    doubt = 3 * line.slope_error
    return (line.slope - doubt) / tolerance <= slope <= (line.slope + doubt) * tolerance


def fit_photons(
    regions: Sequence[np.ndarray],
    known: Sequence[np.ndarray],
    *,
    insist: bool,
    gain: float | None = None,
    read_noise: float | None = None,
) -> Photons | None:
    """Fit the variance of the planes' finest detail as a line in their local mean.

    Unless `insist` is set, give None where the variance does not clearly and materially grow with brightness.
    A `gain` and `read_noise` from a header are kept if the data allow them. A stale gain discredits both.
    """
    tiles = _tiles(regions, known)
    if len(tiles) < (1 if insist else LEAST_TILES):
        return _without_tiles(regions, known, gain, read_noise) if insist else None
    size = float(np.nanmax(np.abs(tiles)))
    levels, variances = _measure(tiles / size)
    variances = np.maximum(variances, np.finfo(float).eps ** 2)
    order, typical = np.argsort(levels.round(12), kind="stable"), float(np.median(variances))
    unit, darkest = size * typical**0.5, size * float(levels.min())
    levels, variances = (levels[order] - levels.min()) / typical**0.5, variances[order] / typical
    line = _fit_line(levels, variances)
    if not insist and not _grows(levels, variances, line):
        return None
    if gain is not None and gain > 0 and _agrees(gain / unit, line, HEADER_TOLERANCE):
        line = _fit_line(levels, variances, gain / unit)
    else:
        read_noise = read_noise if gain is None else None
        gain = None
        # A flat field does not fix the slope, so it is read as plain counts if it can be.
        mean = darkest / unit + float(np.median(levels))
        if line.slope < 3 * line.slope_error and mean > 0 and _agrees(1 / mean, line, 1):
            line = _fit_line(levels, variances, 1 / mean)
    constant = line.intercept - line.slope * darkest / unit
    dark_variance = max(float(line.at(levels[len(levels) // 10])), 0)
    if read_noise is None or not 0 <= read_noise <= HEADER_TOLERANCE * unit * dark_variance**0.5:
        read_noise = unit * max(constant, 0) ** 0.5
        offset = unit * max(-constant, 0) / line.slope
    else:
        offset = unit * ((read_noise / unit) ** 2 - constant) / line.slope
    return Photons(float(gain or unit * line.slope), float(offset), float(read_noise or 0.0))


def _without_tiles(
    regions: Sequence[np.ndarray], known: Sequence[np.ndarray], gain: float | None, read_noise: float | None
) -> Photons:
    """Read as plain counts an image that is too small, flat or full of holes to measure."""
    parts = [region[np.asarray(mask, bool) & np.isfinite(region)] for region, mask in zip(regions, known, strict=True)]
    values = np.concatenate([np.empty(0), *parts])
    if gain is not None and gain > 0:
        return Photons(gain, 0.0, read_noise or 0.0)
    if not values.any():
        return Photons(1.0, 0.0, 0.0)
    size, offset = np.abs(values).max(), min(values.min(), 0)
    counts = (values - offset) / size
    slope = counts.var() / counts.mean() if counts.var() > 0 else LEAST_SLOPE
    return Photons(float(size * slope), float(offset), 0.0)


def expected_level(plane: np.ndarray, known: np.ndarray, photons: Photons) -> np.ndarray:
    """Estimate the noise-free level of every pixel, for its weight. The variance that it implies is positive.

    Each pixel takes the narrowest average of its neighbours that holds enough photons, as judged by the next wider
    one. Its own value is left out unless it is bright, or low values would be given more weight than high ones.
    """
    known = np.asarray(known, bool) & np.isfinite(plane)
    zero = photons.offset - photons.read_noise * (photons.read_noise / photons.gain)
    counts = (np.where(known, plane.astype(float), zero) - zero) / photons.gain
    present = known.astype(float)
    level = np.full(plane.shape, counts.sum() / max(present.sum(), 1))

    def blend(sums: np.ndarray, weights: np.ndarray, needed: float) -> np.ndarray:
        finer = np.divide(sums, weights, out=level.copy(), where=weights > 1e-3)
        share = np.clip(2 * level / needed - 1, 0, 1) if needed else 1.0
        return level + share * (finer - level)

    sums, weights = counts, present
    for width, needed in SMOOTHINGS:
        taps = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
        sums, weights = (
            ndimage.correlate1d(ndimage.correlate1d(each, taps, 0, mode="constant"), taps, 1, mode="constant")
            for each in (counts, present)
        )
        level = blend(sums - counts, weights - present, needed)
    level = blend(sums, weights, OWN_VALUE_PHOTONS)
    # The read noise is always there, however dark the neighbours happen to be.
    least = LEAST_PHOTONS
    if known.any():
        least = max(least, min((photons.read_noise / photons.gain) ** 2, float(np.quantile(level[known], 0.01))))
    return zero + photons.gain * np.maximum(level, least)
