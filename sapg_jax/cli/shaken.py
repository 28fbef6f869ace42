"""The demo's photograph: a sharp picture as a shaking camera would have saved it."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

SUPPORT = 25
LENS = 0.5
"""The standard deviation, in pixels, of the spot that the shake drags along."""
GAIN, READ_NOISE = 0.015, 1.0
"""The noise's variance is the first times the brightness, plus the square of the second."""
QUALITY = 92


def shake() -> np.ndarray:
    """Give the kernel of a hook-shaped path that slows towards its end."""
    time = np.linspace(0, 1, 400) ** 0.8
    path = np.array([6 * np.sin(4.4 * time) - 5 * time, 17 * np.sin(1.9 * time)])
    offsets = np.arange(SUPPORT)[:, None] - SUPPORT // 2
    rows, columns = (np.maximum(1 - np.abs(offsets - (axis - axis.mean())), 0) for axis in path)
    kernel = ndimage.gaussian_filter(rows @ columns.T, LENS)
    return kernel / kernel.sum()


def photographed(sharp: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Blur an 8-bit picture, add a sensor's noise, and pass it through JPEG."""
    light = signal.fftconvolve(np.pad(sharp.astype(float), len(kernel) // 2, mode="reflect"), kernel, "valid")
    noisy = np.random.default_rng(0).normal(light, np.sqrt(GAIN * np.abs(light) + READ_NOISE**2))
    Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=QUALITY)
    return np.asarray(Image.open(file))
