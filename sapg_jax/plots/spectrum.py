"""Power spectra for display, by Welch's method."""

import numpy as np

from sapg_jax.plots.view import thinned, tile_starts

__all__ = ["power_spectrum", "ring_average"]

TILE = 96
"""Resolves the zeros of a kernel up to about 40 pixels wide, and leaves many tiles to average."""

TILES_PER_AXIS = 10
"""A hundred tiles bring the scatter of each frequency down to about a tenth."""


def power_spectrum(image: np.ndarray, unit: float) -> np.ndarray:
    """Estimate the power at each frequency, with zero at the centre, averaged over tiles and channels.

    White noise with standard deviation `unit` has power 1, whatever share of the pixels is missing.
    """
    rows, columns, _ = image.shape
    height, width = min(TILE, rows), min(TILE, columns)
    taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])[..., None]
    power, weight = np.zeros((height, width)), 0.0
    for top in tile_starts(rows, height, TILES_PER_AXIS):
        for left in tile_starts(columns, width, TILES_PER_AXIS):
            tile = thinned(image[top : top + height, left : left + width]) / unit
            present = np.isfinite(tile)
            mean = np.nansum(tile, axis=(0, 1)) / np.maximum(present.sum(axis=(0, 1)), 1)
            tapered = taper * np.where(present, tile - mean, 0)
            power += np.sum(np.abs(np.fft.fft2(tapered, axes=(0, 1))) ** 2, axis=-1)
            weight += float(np.sum(taper**2 * present))
    return np.fft.fftshift(power / weight) if weight else power


def ring_average(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average a centred spectrum over direction. Give cycles per pixel, up to a half, and the power there."""
    vertical, horizontal = (np.fft.fftshift(np.fft.fftfreq(side)) for side in power.shape)
    side = max(power.shape)
    ring = np.rint(side * np.hypot(vertical[:, None], horizontal)).astype(int).ravel()
    # Ring 0 holds only the mean, which was taken out.
    kept = np.arange(1, side // 2 + 1)
    return kept / side, np.bincount(ring, power.ravel())[kept] / np.bincount(ring)[kept]
