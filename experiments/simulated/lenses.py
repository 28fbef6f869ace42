"""Pictures and star fields behind a lens whose blur grows outwards. None of it uses the package's own blurs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
REACH = 10
"""Pixels: four standard deviations of the widest blur."""
BSNR = 30.0
NOISE, SKY, PIXELS_PER_STAR, FAINTEST, DECADES = 5.0, 1000.0, 900, 3.0, 3
"""As in the experiment `stars`. The peaks are those that the blur in the centre gives."""


class Lens(NamedTuple):
    """A Gaussian whose FWHM goes from `centre` to `radial` by `tangential` in the corners of a square of this side.

    It changes as this `power` of the distance from the lens's axis, which is `offset` half sides from the middle.
    """

    side: int
    centre: float = 2.0
    radial: float = 6.0
    tangential: float = 4.0
    power: float = 2.0
    offset: float = 0.0

    def axes(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the FWHM along the radius and across it, and the radius's angle from the columns' axis."""
        down, right = (2 * (part + 0.5) / self.side - 1 - self.offset for part in (rows, columns))
        share = (np.hypot(down, right) / (2**0.5 * (1 + self.offset))) ** self.power
        along, across = (self.centre + (corner - self.centre) * share for corner in (self.radial, self.tangential))
        return along, across, np.arctan2(down, right)

    def profile(self, rows: Any, columns: Any) -> Callable[[Any, Any], np.ndarray]:
        """Give the light that points at these places put on a pixel so far down and to the right."""
        along, across, angle = self.axes(rows, columns)
        long, short, cos, sin = along / FWHM_PER_SIGMA, across / FWHM_PER_SIGMA, np.cos(angle), np.sin(angle)
        a, b = ((p / long) ** 2 + (q / short) ** 2 for p, q in ((sin, cos), (cos, sin)))
        c, peak = 2 * sin * cos * (long**-2 - short**-2), 1 / (2 * np.pi * long * short)
        return lambda down, right: peak * np.exp(-(a * down**2 + b * right**2 + c * down * right) / 2)

    def fwhm_map(self) -> np.ndarray:
        """Give the geometric mean of the horizontal and the vertical FWHM at each pixel."""
        along, across, angle = self.axes(*np.indices((self.side, self.side)))
        cos, sin = np.cos(angle), np.sin(angle)
        return np.sqrt(np.hypot(along * cos, across * sin) * np.hypot(along * sin, across * cos))

    def grid(self, count: int) -> np.ndarray:
        """Give the kernels in the middles of `count` × `count` equal cells."""
        middles, steps = (np.arange(count) + 0.5) * self.side / count - 0.5, np.arange(-REACH, REACH + 1)
        return self.profile(middles[:, None, None, None], middles[:, None, None])(steps[:, None], steps)


def blurred(sharp: np.ndarray, lens: Lens) -> np.ndarray:
    """Let every pixel spread its light by its own kernel. Beyond its borders the scene is its own reflection."""
    scene, side = np.pad(sharp, REACH, mode="symmetric").astype(np.float32), lens.side + 2 * REACH
    light, total = lens.profile(*np.indices(scene.shape, np.float32) - REACH), np.zeros((side + 2 * REACH,) * 2)
    for row, column in np.ndindex(2 * REACH + 1, 2 * REACH + 1):
        total[row : row + side, column : column + side] += scene * light(
            np.float32(row - REACH), np.float32(column - REACH)
        )
    return total[2 * REACH : -2 * REACH, 2 * REACH : -2 * REACH]


def photograph(sharp: np.ndarray, lens: Lens, seed: int = 0) -> np.ndarray:
    """Blur a picture, and add white noise."""
    clean = blurred(sharp, lens)
    return clean + clean.std() * 10 ** (-BSNR / 20) * np.random.default_rng(seed).standard_normal(clean.shape)


def star_field(lens: Lens, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Give stars at sub-pixel places as the lens shows them, and as points that their four nearest pixels share."""
    generator, margin = np.random.default_rng(seed), REACH + 2
    places = generator.uniform(0, lens.side - 1, (max(lens.side**2 // PIXELS_PER_STAR, 12), 2))
    peaks = NOISE * FAINTEST * 10 ** generator.uniform(0, DECADES, len(places))
    seen, sharp = np.full((2, *(lens.side + 2 * margin,) * 2), SKY)
    for (row, column), flux in zip(places, peaks * 2 * np.pi * (lens.centre / FWHM_PER_SIGMA) ** 2, strict=True):
        down, right = (np.arange(-margin, margin + 1) - part % 1 for part in (row, column))
        stamp = np.s_[int(row) : int(row) + 2 * margin + 1, int(column) : int(column) + 2 * margin + 1]
        seen[stamp] += flux * lens.profile(row, column)(down[:, None], right)
        sharp[stamp] += flux * np.outer(*(np.maximum(1 - np.abs(part), 0) for part in (down, right)))
    inside = np.s_[margin:-margin, margin:-margin]
    return seen[inside] + NOISE * generator.standard_normal((lens.side,) * 2), sharp[inside]
