"""Simulated skies: Moffat stars on galaxies, seen through square pixels, with photon noise."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

SKY, READ_NOISE = 400.0, 5.0
NOISE = (SKY + READ_NOISE**2) ** 0.5
"""All in photons."""
SUBPIXELS = 5


class Seeing(NamedTuple):
    """A Moffat profile before the pixels gather it: its FWHM, its β, and its long axis over its short one."""

    fwhm: float = 3.0
    beta: float = 3.0
    elongation: float = 1.0

    def image(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Give the share of a star's light in the pixels at these offsets. The long axis rises to the right."""
        steps = (np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5
        turned = (across[..., None, None] + steps - 1j * (down[..., None, None] + steps[:, None])) * np.exp(-0.5j)
        squared = turned.real**2 / self.elongation + turned.imag**2 * self.elongation
        core = self.fwhm**2 / 4 / (2 ** (1 / self.beta) - 1)
        return ((self.beta - 1) / (np.pi * core) * (1 + squared / core) ** -self.beta).mean(axis=(-2, -1))

    def kernel(self) -> np.ndarray:
        radius = int(6 * self.fwhm)
        kernel = self.image(*np.mgrid[-radius : radius + 1, -radius : radius + 1])
        return kernel / kernel.sum()

    def seen_fwhm(self) -> float:
        """Give the width of the stars in the frame: that of the circle with their area above half height."""
        fine = self.image(*np.mgrid[-1:1:101j, -1:1:101j] * (self.fwhm + 1))
        return float(2 * np.sqrt(np.count_nonzero(fine > fine.max() / 2) / np.pi) * (self.fwhm + 1) / 50)


class Sky(NamedTuple):
    """The frame, its galaxies before the blur, and rows of (row, column, flux) for its stars."""

    observed: np.ndarray
    galaxies: np.ndarray
    stars: np.ndarray

    def truth(self) -> np.ndarray:
        """Give the scene on the frame's pixels, with each star shared among its four nearest."""
        steps = np.arange(len(self.observed))
        rows, columns = np.maximum(1 - np.abs(steps - self.stars.T[:2, :, None]), 0)
        return SKY + self.galaxies + (rows.T * self.stars[:, 2]) @ columns


def galaxies(side: int, count: int, scale: float, generator: np.random.Generator) -> np.ndarray:
    """Draw one large spiral, and `count` exponential discs whose scale lengths are 0.4 to 2 times `scale`."""
    plane = np.add.outer(1j * np.arange(side), np.arange(side))
    spiral = (plane - side * (0.45 + 0.5j)) / (side / 9)
    arms = 1 + 0.6 * np.cos(2 * np.angle(spiral) - 5 * np.log(abs(spiral) + 0.2)) * np.tanh(abs(spiral))
    light = 40 * NOISE * np.exp(-abs(spiral)) * arms
    for _ in range(count):
        turned = (plane - complex(*generator.uniform(0, side, 2))) * np.exp(1j * generator.uniform(0, np.pi))
        radius = np.hypot(turned.real, turned.imag / generator.uniform(0.4, 1)) / (scale * generator.uniform(0.4, 2))
        light += NOISE * 10 ** generator.uniform(0.7, 2.3) * np.exp(-radius)
    return light


def scattered(side: int, count: int, seeing: Seeing, generator: np.random.Generator, decades: float) -> np.ndarray:
    """Give stars whose peaks start at three times the noise, and are spread evenly over some decades."""
    flux = 3 * NOISE / seeing.kernel().max() * 10 ** generator.uniform(0, decades, count)
    return np.c_[generator.uniform(0, side - 1, (count, 2)), flux]


def observe(extended: np.ndarray, stars: np.ndarray, seeing: Seeing, generator: np.random.Generator) -> Sky:
    """Blur a scene, and count its photons."""
    kernel = seeing.kernel()
    radius = len(kernel) // 2
    light = np.pad(fftconvolve(np.pad(extended, radius, mode="edge"), kernel, mode="valid"), radius)
    down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    for row, column, flux in stars:
        top, left = round(row), round(column)
        light[top : top + len(kernel), left : left + len(kernel)] += flux * seeing.image(
            down + top - row, across + left - column
        )
    counts = generator.poisson(SKY + light[radius:-radius, radius:-radius])
    return Sky(counts + READ_NOISE * generator.standard_normal(counts.shape), extended, stars)


def stars_on_galaxies(
    side: int, seeing: Seeing, seed: int, stars: int = 40, discs: int = 12, decades: float = 2.7
) -> Sky:
    generator = np.random.default_rng(seed)
    extended = galaxies(side, discs, seeing.fwhm, generator)
    return observe(extended, scattered(side, stars, seeing, generator, decades), seeing, generator)


def pairs(count: int, seeing: Seeing, seed: int, separation: float = 0.8, peak: float = 50.0) -> Sky:
    """Lay out count² cells, in which single stars alternate with equal pairs `separation` FWHM apart.

    The pairs come first in the table, member by member. The peak of each pair is `peak` times the sky's noise.
    """
    generator, cell, fwhm = np.random.default_rng(seed), int(9 * seeing.fwhm), seeing.seen_fwhm()
    cells = np.argwhere(np.ones((count, count)))
    centres, double = (cells + 0.5) * cell + generator.uniform(-1, 1, cells.shape), cells.sum(axis=1) % 2 == 0
    angles = generator.uniform(0, np.pi, double.sum())
    half = separation * fwhm / 2 * np.c_[np.sin(angles), np.cos(angles)]
    positions = np.vstack(
        [np.stack([centres[double] + half, centres[double] - half], 1).reshape(-1, 2), centres[~double]]
    )
    flux = peak * NOISE / (2 * float(seeing.image(np.array(0.0), np.array(separation * fwhm / 2))))
    return observe(np.zeros((count * cell,) * 2), np.c_[positions, np.full(len(positions), flux)], seeing, generator)
