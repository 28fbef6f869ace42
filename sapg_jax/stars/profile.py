"""A star's image at any sub-pixel position, from a kernel that gives it at one."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sapg_jax.stars.planes import FWHM_PER_SIGMA, nearest, offsets

BETAS = (1.2, 100.0)
"""The range of Moffat's β. Turbulence alone gives 4.765, real telescopes 2 to 4, and 100 is a Gaussian."""
PHASES_PER_FWHM = 28
"""Tabulated at this many positions across its width, a star's slope gives the rest to a thousandth of its peak."""
CORE = 2.0
"""Light is moved only within this many FWHM of its source. The wings beyond are the least known part of a kernel."""


def moffat(shape: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Give an elliptical Moffat profile with a peak of one.

    `shape` holds the two σ and the angle of the elliptical Gaussian with the same outline at half height, then β.
    """
    cos, sin = np.cos(np.radians(shape[2])), np.sin(np.radians(shape[2]))
    squared = ((across * cos - down * sin) / shape[0]) ** 2 + ((down * cos + across * sin) / shape[1]) ** 2
    return np.exp(-shape[3] * np.log1p((2 ** (1 / shape[3]) - 1) * squared * (2 / FWHM_PER_SIGMA) ** 2))


def warped(warps: np.ndarray | None, down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Multiply the offsets of each of some stamps by its own 2 × 2 matrix, if there are any."""
    if warps is None:
        return down, across
    (a, b), (c, d) = warps.transpose(1, 2, 0)[..., None, None]
    return a * down + b * across, c * down + d * across


def interpolated(table: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Read a centred table between its pixels. It is zero beyond its edge."""
    places = np.array(np.broadcast_arrays(down, across)) + len(table) // 2
    return ndimage.map_coordinates(table, places, order=3, mode="grid-constant")


def _closest_moffat(kernel: np.ndarray) -> tuple[np.ndarray, float]:
    """Give the shape and the peak of the Moffat profile that is closest to a kernel."""
    from scipy.optimize import least_squares

    grid, values = offsets(len(kernel) // 2), kernel / kernel.max()
    sigma = max(2 * np.sqrt(np.count_nonzero(values > 0.5) / np.pi) / FWHM_PER_SIGMA, 0.3)
    fit = least_squares(
        lambda x: (x[4] * moffat(x, *grid) - values).ravel(),
        [1.05 * sigma, sigma, 30.0, 4.0, 1.0],
        bounds=([0.2, 0.2, -np.inf, BETAS[0], 0], [np.inf, np.inf, np.inf, BETAS[1], np.inf]),
        x_scale=[sigma, sigma, 60, 4, 1],  # pyright: ignore[reportArgumentType]
        max_nfev=40,
    )
    return fit.x[:4], fit.x[4] * kernel.max()


class Profile:
    """The image of a point of unit flux.

    Interpolation alone would blur an undersampled kernel. So the closest Moffat profile is evaluated exactly, and only
    what it leaves is interpolated. `fwhm` and `length` are that profile's mean and greatest width, and `misfit` is
    the share of the kernel that it leaves. `rim` is the level at the edge of the core.
    """

    def __init__(self, kernel: np.ndarray) -> None:
        shape, peak = _closest_moffat(kernel)
        self.fwhm = float(FWHM_PER_SIGMA * np.sqrt(shape[0] * shape[1]))
        self.length = float(FWHM_PER_SIGMA * shape[:2].max())
        self.radius = max(len(kernel) // 2, int(np.ceil(CORE * self.length)) + 1)
        self.kernel = np.pad(kernel, self.radius - len(kernel) // 2)
        rest = self.kernel - peak * moffat(shape, *offsets(self.radius))
        self._parts, self.misfit = (shape, peak, rest), float(np.linalg.norm(rest) / np.linalg.norm(kernel))
        distance = np.hypot(*offsets(self.radius))
        self.rim = max(float(self.kernel[np.abs(distance - CORE * self.fwhm) < 0.6].mean()), 0.0)
        self._phases, self._reach = int(np.ceil(PHASES_PER_FWHM / max(self.fwhm, 1.5))), 2 * self.radius

    def at(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Give the light at any offsets from the point."""
        shape, peak, rest = self._parts
        return peak * moffat(shape, down, across) + interpolated(rest, down, across)

    @cached_property
    def _tables(self) -> np.ndarray:
        """The light and its two slopes at each phase, dealt out from one fine table."""
        steps = np.arange(-(self.radius + 1) * self._phases, (self.radius + 2) * self._phases) / self._phases
        fine = self.at(steps[:, None], steps)
        # The wings fade out, since a very bright star would otherwise leave the outline of its stamp in the residual.
        room = max(self.radius - CORE * self.length, 1)
        fine *= np.clip((self.radius + 0.5 - np.hypot(steps[:, None], steps)) / room * 1.5, 0, 1)
        layers = np.array([fine, *np.gradient(-fine, 1 / self._phases)], dtype=np.float32)
        side, margin = 2 * self.radius + 3, self._reach - self.radius - 1
        dealt = layers.reshape(3, side, self._phases, side, self._phases).transpose(2, 4, 0, 1, 3)
        return np.pad(dealt, [(0, 0)] * 3 + [(margin, margin)] * 2)

    def with_slopes(self, shifts: np.ndarray, radius: int) -> np.ndarray:
        """Give stamps of points at `shifts` from their middles, with the derivatives by each shift on axis 1."""
        most = self._reach - radius
        steps = nearest(-shifts.clip(-most, most) * self._phases)
        (whole, phase), rest = np.divmod(steps, self._phases), shifts.clip(-most, most) + steps / self._phases
        windows = sliding_window_view(self._tables, (2 * radius + 1,) * 2, axis=(3, 4))  # pyright: ignore
        stamps = windows[phase[:, 0], phase[:, 1], :, whole[:, 0] + most, whole[:, 1] + most]
        rest = rest.astype(np.float32)[:, :, None, None]
        stamps[:, 0] += rest[:, 0] * stamps[:, 1] + rest[:, 1] * stamps[:, 2]
        return stamps

    def around(self, places: np.ndarray) -> "Profile":
        """Give the profile whose stamps are those at some places, in equal runs. This one is the same everywhere."""
        return self

    def stamps(self, positions: np.ndarray) -> np.ndarray:
        """Give the whole image of each point, around its nearest pixel."""
        return self.around(positions).with_slopes(positions - nearest(positions), self.radius)[:, 0]

    def core(self, stamps: np.ndarray) -> np.ndarray:
        """Give the part of such stamps that a restoration moves: what stands above the level of the core's rim."""
        inside = np.hypot(*offsets(self.radius)) < CORE * self.length + 1
        return np.maximum(stamps - self.rim, 0) * inside


EXACTNESS, MOST_TERMS = 0.005, 10
"""Kernels join the basis until it leaves less than this share of any other, or until there are so many."""


def spanning(kernels: np.ndarray) -> tuple[list[Profile], np.ndarray]:
    """Give the profiles of a few of the kernels, and the weights with which each kernel is a sum of them."""
    flat = kernels.reshape(len(kernels), -1).astype(float)
    left, chosen = flat / np.linalg.norm(flat, axis=1, keepdims=True), []
    while len(chosen) < MOST_TERMS and (sizes := np.linalg.norm(left, axis=1)).max() > EXACTNESS:
        chosen.append(worst := int(sizes.argmax()))
        left = left - np.outer(left @ left[worst], left[worst]) / sizes[worst] ** 2
    weights = flat @ np.linalg.pinv(flat[chosen])
    return [Profile(kernels[k].astype(float)) for k in chosen], weights / weights.sum(axis=1, keepdims=True)


class VaryingProfile(Profile):
    """A profile whose scales are those of a typical kernel, and whose stamps are each star's own.

    A few of the kernels span all the others. Each of those is exact between the pixels, so their mixtures are too.

    ``weights_at(places)`` gives a row of weights on the `basis` for each place in the plane.
    """

    def __init__(
        self, typical: np.ndarray, basis: list[Profile], weights_at: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(typical)
        self._basis, self._weights_at, self._weights = basis, weights_at, np.zeros((0, len(basis)))

    def around(self, places: np.ndarray) -> Profile:
        placed = copy(self)
        placed._weights = self._weights_at(places).astype(np.float32)
        return placed

    def with_slopes(self, shifts: np.ndarray, radius: int) -> np.ndarray:
        weights = np.repeat(self._weights, len(shifts) // max(len(self._weights), 1), axis=0)
        stamps = np.zeros((len(shifts), 3, 2 * radius + 1, 2 * radius + 1), np.float32)
        for term, weight in zip(self._basis, weights.T, strict=True):
            stamps += weight[:, None, None, None] * term.with_slopes(shifts, radius)
        return stamps
