"""The sRGB transfer curve (IEC 61966-2-1)."""

import numpy as np

KNEE, TOE_SLOPE, LIFT, GAMMA = 0.04045, 12.92, 0.055, 2.4


def white_level(values: np.ndarray) -> float:
    """Guess the value of white: the top of an integer type, or else the least of 1, 255 and 65535 that fits."""
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:
        return float(np.iinfo(values.dtype).max)
    top = float(values.max(where=np.isfinite(values), initial=0))
    return next((level for level in (1.0, 255.0, 65535.0) if top <= 1.5 * level), top)


def decode_srgb(values: np.ndarray, white: float) -> np.ndarray:
    """Give linear light, on the same scale from 0 to `white`."""
    curve = ((np.maximum(values / white, KNEE) + LIFT) / (1 + LIFT)) ** GAMMA
    return np.where(values / white <= KNEE, values / TOE_SLOPE, white * curve)


def encode_srgb(light: np.ndarray, white: float) -> np.ndarray:
    """Invert `decode_srgb`. Ringing can take light below zero, which the steep toe would magnify, so that is black."""
    light = np.maximum(light, 0)
    curve = (1 + LIFT) * np.maximum(light / white, KNEE / TOE_SLOPE) ** (1 / GAMMA) - LIFT
    return np.where(light / white <= KNEE / TOE_SLOPE, light * TOE_SLOPE, white * curve)


def srgb_slope(values: np.ndarray, white: float) -> np.ndarray:
    """Give the derivative of `decode_srgb`."""
    curve = GAMMA / (1 + LIFT) * ((np.maximum(values / white, KNEE) + LIFT) / (1 + LIFT)) ** (GAMMA - 1)
    return np.where(values / white <= KNEE, 1 / TOE_SLOPE, curve)
