"""Find a volume's Gaussian blur from its spectrum, by the Whittle likelihood.

A Gaussian erases no frequency outright, so a volume that is held still can mimic any width, and the loop's steps
only drift towards a narrower one. Here the scene is integrated out instead, and the loop then holds the blur.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from sapg_jax.inference import whittle
from sapg_jax.inference.periodogram import taper

TILE = 48
LEAKAGE = (1 / 6, 2 / 3, 1 / 6)
"""How Hann's window spreads the power of one frequency over its neighbours."""
SLOPE, SLOPE_SPREAD = 1.0, 0.5
"""The scene's power falls as about this power of 1 / |D|²: it is 0 for points, and 2 for solid things."""
FIRST_DEVIATIONS = (0.8, 2.5)


def _periodogram(values: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Average over overlapping tiles and over the signs of the frequencies. Give the frequencies of each axis too."""
    sides = [min(length, TILE) for length in values.shape]
    steps = tuple(slice(None, None, max(side // 2, 1)) for side in sides)
    tiles = np.lib.stride_tricks.sliding_window_view(values, sides)[steps].reshape(-1, *sides)
    window = reduce(np.multiply.outer, (taper(side, 0.5).astype(float) for side in sides))
    power = np.zeros(sides)
    for tile in tiles:
        power += np.abs(np.fft.fftn((tile - np.average(tile, weights=window)) * window)) ** 2
    for axis, side in enumerate(sides):
        half = np.arange(side // 2 + 1)
        power = power.take(half, axis) + power.take(-half, axis)
    return power / power.mean() + 1e-10, list(np.ix_(*(2 * np.pi * np.fft.rfftfreq(side) for side in sides)))


def gaussian_alpha(values: np.ndarray) -> np.ndarray:
    """Give the α of the Gaussian that, on a power law and under white noise, best explains the spectrum."""
    from scipy.optimize import minimize

    power, axes = _periodogram(values)
    deep, down, across = (4 * np.sin(axis / 2) ** 2 for axis in axes)
    used = np.indices(power.shape).max(axis=0) > 1
    observed = power[used]

    def cost(place: np.ndarray) -> float:
        level, noise, stretch, *deviations = np.exp(place[1:])
        blur = np.exp(-sum((deviation * axis) ** 2 for deviation, axis in zip(deviations, axes, strict=True)))
        signal = level * blur * (down + across + stretch * deep + across.flat[1] / 2) ** -place[0]
        for axis in range(3):
            signal = ndimage.convolve1d(signal, LEAKAGE, axis, mode="mirror")
        prior = ((place[0] - SLOPE) / SLOPE_SPREAD) ** 2 + place[3] ** 2
        return float(whittle.residuals(observed, signal[used], noise).cost + prior / 2)

    limits = [(0, 3), (-25, 15), (-25, 5), (-4, 4), *[(-1.5, 2.5)] * 3]
    starts = (np.r_[SLOPE, 0, np.log(np.quantile(power, 0.2)), 0, np.log([first] * 3)] for first in FIRST_DEVIATIONS)
    best = min((minimize(cost, start, method="L-BFGS-B", bounds=limits) for start in starts), key=lambda fit: fit.fun)
    return np.exp(-best.x[:3:-1])
