"""Imaging models that are no plain convolution, each with its true parameters and a start that is far from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import skimage.data
import skimage.transform
from jax.scipy.ndimage import map_coordinates

BSNR = 30.0


class Setup(NamedTuple):
    """A forward function, the true α, the start and the bounds, and the options of `calibrate`."""

    forward: Callable[[Any, Any], Any]
    truth: list[float]
    start: list[float]
    bounds: tuple[Any, Any]
    options: dict[str, Any] = {}  # noqa: RUF012


def blurred(image: Any, deviations: Any) -> Any:
    """Blur periodically by a Gaussian with a standard deviation for each axis."""
    axes = np.meshgrid(*map(np.fft.fftfreq, image.shape[:-1]), np.fft.rfftfreq(image.shape[-1]), indexing="ij")
    exponent = sum((deviations[k] * axis.astype(np.float32)) ** 2 for k, axis in enumerate(axes))
    return jnp.fft.irfftn(jnp.fft.rfftn(image) * jnp.exp(-2 * np.pi**2 * exponent), image.shape)


def subsampled(side: int) -> Setup:
    return Setup(lambda x, alpha: blurred(x, alpha)[::2, ::2], [2.0, 1.4], [1.0, 1.0], (0.3, 5.0))


def masked(side: int) -> Setup:
    weight = np.random.default_rng(1).random((side, side)) > 0.4
    return Setup(lambda x, alpha: blurred(x, [alpha[0]] * 2), [1.7], [1.0], (0.3, 5.0), {"weight": weight})


def frames(side: int) -> Setup:
    def forward(x: Any, alpha: Any) -> Any:
        return jnp.stack([blurred(x, [alpha[k]] * 2) for k in range(3)])

    return Setup(forward, [1.0, 1.6, 2.4], [1.5] * 3, (0.3, 5.0))


def line(side: int) -> Setup:
    return Setup(blurred, [3.0], [1.5], (0.5, 10.0), {"prior": "tv"})


def tomography(side: int) -> Setup:
    """Project along 45 directions over a half turn, about a centre that is α pixels off the detector's middle."""
    angles, steps = np.linspace(0, np.pi, 45, endpoint=False)[:, None, None], np.arange(side) - (side - 1) / 2
    rows = steps[None, :, None] * np.sin(angles) + steps[None, None, :] * np.cos(angles)
    columns = steps[None, :, None] * np.cos(angles) - steps[None, None, :] * np.sin(angles)
    places = [(axis + (side - 1) / 2).astype(np.float32) for axis in (rows, columns)]

    def forward(x: Any, alpha: Any) -> Any:
        shift = jnp.exp(-2j * np.pi * np.fft.rfftfreq(2 * side)[None] * alpha[0])
        return jnp.fft.irfft(jnp.fft.rfft(map_coordinates(x, places, 1).sum(axis=2), 2 * side) * shift)[:, :side]

    return Setup(forward, [1.3], [0.0], (-4.0, 4.0), {"prior": "tv"})


def steps(seed: int, length: int = 4096) -> np.ndarray:
    """Draw a signal that jumps once in 40 values."""
    generator = np.random.default_rng(seed)
    return generator.standard_normal(length)[np.cumsum(generator.random(length) < 1 / 40)]


def phantom(side: int) -> np.ndarray:
    return np.pad(np.asarray(skimage.transform.resize(skimage.data.shepp_logan_phantom(), (side - 8,) * 2)), 4)


def noisy(setup: Setup, sharp: np.ndarray, seed: int) -> np.ndarray:
    clean = np.asarray(jax.jit(setup.forward)(jnp.asarray(sharp, float), jnp.array(setup.truth)))
    return clean + clean.std() * 10 ** (-BSNR / 20) * np.random.default_rng(seed).standard_normal(clean.shape)
