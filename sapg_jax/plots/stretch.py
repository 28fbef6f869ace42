"""From values in any units to screen colours, by one rule for both the input and its restoration."""

import math
from typing import NamedTuple

import numpy as np

from sapg_jax.plots.view import View, subsampled

MISSING_COLOUR = (255, 0, 200)
"""Magenta, which neither a grey image nor the two-channel palette can produce."""

TWO_CHANNEL_COLOURS = np.array([[1.0, 0.5, 0.0], [0.0, 0.5, 1.0]])
"""Orange and blue: they add up to white, and colour-blind readers can tell them apart."""

DARKEST, BRIGHTEST = 0.001, 0.9998
"""The quantiles shown as black and white. A few dead or hot pixels do not move them; a few stars do."""

SKY_FRACTION = 0.1
"""An image is mostly background if three quarters of its pixels lie in this bottom part of its range."""

SKY_SPREADS = 3.0
"""The asinh curve is linear over this many times the background's spread, so noise is seen but not loud."""

LARGEST_CONTRAST = 1e4
"""The most that the range may exceed the linear part by, for backgrounds without noise."""

FULL_SCALES = (1.0, 255.0, 65535.0)
"""White, in the usual encodings of a photograph."""

OVERSHOOT = 0.1
"""How far noise may take a photograph outside its full scale, as a fraction of it."""

UNLIKE_CHANNELS = 8.0
"""A channel whose range is this many times narrower than the joint range would vanish on a shared curve."""


class Curve(NamedTuple):
    """Maps `black` to 0 and `white` to 1: linearly, or by an asinh that bends `softening` above black."""

    black: float
    white: float
    softening: float | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        height = np.clip(values.astype(np.float64), self.black, self.white) - self.black
        if self.softening is None:
            return height / (self.white - self.black)
        return np.arcsinh(height / self.softening) / math.asinh((self.white - self.black) / self.softening)

    def __str__(self) -> str:
        # Under a large offset, the two limits differ only in their late digits.
        magnitude = max(abs(self.black), abs(self.white)) / (self.white - self.black)
        digits = 5 + max(0, int(math.log10(magnitude)))
        kind = "linear" if self.softening is None else "asinh"
        return f"{kind} from {self.black:.{digits}g} to {self.white:.{digits}g}"


class Stretch(NamedTuple):
    """One curve for each displayed channel."""

    curves: tuple[Curve, ...]

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """Turn (rows, columns, channels) into 8-bit RGB, marking the pixels that are not finite."""
        missing = ~np.isfinite(image).all(axis=-1)
        levels = np.stack([curve(image[..., index]) for index, curve in enumerate(self.curves)], axis=-1)
        levels[missing] = 0
        if len(self.curves) == 2:
            levels = levels @ TWO_CHANNEL_COLOURS
        colours = np.empty((*missing.shape, 3), np.uint8)
        colours[:] = np.rint(255 * levels)
        colours[missing] = MISSING_COLOUR
        return colours

    def __str__(self) -> str:
        if len(set(self.curves)) == 1:
            return str(self.curves[0])
        return "; ".join(f"channel {index} {curve}" for index, curve in enumerate(self.curves))


def _limits(values: np.ndarray) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if values.size == 0:
        return 0.0, 0.0
    low, high = np.quantile(values, [DARKEST, BRIGHTEST])
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()))


def _fit(observed: np.ndarray, restored: np.ndarray, sky: bool) -> Curve:
    low, high = _limits(observed)
    if high == low:
        margin = abs(low) or 1.0
        return Curve(low - margin, high + margin)
    lower_quartile, median, upper_quartile = map(float, np.nanquantile(observed, [0.25, 0.5, 0.75]))
    if sky or upper_quartile - low < SKY_FRACTION * (high - low):
        # Restored stars are brighter than blurred ones, and their cores should not be cut off.
        white = max(high, _limits(restored)[1])
        spread = upper_quartile - lower_quartile
        softening = max(SKY_SPREADS * spread, (white - low) / LARGEST_CONTRAST)
        return Curve(max(low, median - softening), white, softening)
    for scale in FULL_SCALES:
        if low >= -OVERSHOOT * scale and high <= (1 + OVERSHOOT) * scale and high - low > scale / 2:
            return Curve(0.0, scale)
    return Curve(low, high)


def choose_stretch(view: View) -> Stretch:
    """Leave photographs as they are, give star fields an asinh, and spread anything else linearly."""
    channels = view.observed.shape[-1]
    if channels == 3 and view.observed.dtype == np.uint8:
        # Eight-bit colour is already encoded for a screen, however dark its subject.
        return Stretch((Curve(0.0, 255.0),) * channels)
    observed, restored = subsampled(view.observed), subsampled(view.restored)
    lows, highs = np.transpose([_limits(observed[..., index]) for index in range(channels)])
    if np.any(UNLIKE_CHANNELS * (highs - lows) < highs.max() - lows.min()):
        return Stretch(tuple(_fit(observed[..., index], restored[..., index], view.sky) for index in range(channels)))
    return Stretch((_fit(observed, restored, view.sky),) * channels)


def own_stretch(*images: np.ndarray) -> Stretch:
    """Spread each channel of these images linearly over its own range."""
    samples = np.concatenate([subsampled(image).reshape(-1, image.shape[-1]) for image in images])
    limits = map(_limits, samples.T)
    return Stretch(tuple(Curve(low, high if high > low else low + (abs(low) or 1.0)) for low, high in limits))


def choose_stretches(view: View) -> tuple[Stretch, Stretch]:
    """Give the input's stretch and the restoration's. They differ only in a volume, whose haze was gathered."""
    if view.of_volume:
        return own_stretch(view.observed), own_stretch(view.restored)
    return (stretch := choose_stretch(view)), stretch
