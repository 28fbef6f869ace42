"""Blur families as profiles that can be read between the pixels, with a start and a box that suit stars."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sapg_jax.model.blurs.builtin import ELLIPTICAL, GAUSSIAN, MOFFAT
from sapg_jax.model.blurs.family import HALF_TURN, BlurFamily
from sapg_jax.stars.planes import FWHM_PER_SIGMA, offsets
from sapg_jax.stars.profile import BETAS, interpolated, moffat
from sapg_jax.stars.seeing import Form

LATITUDE = 4.0
"""A width stays within this factor of that of the elliptical Moffat profile."""
TRIALS = 96
"""The values of α among which any other family's start is sought."""


class Candidate(NamedTuple):
    """A family's profile, and the start and the box of its parameters. α is the first of those, or all of them."""

    family: BlurFamily
    form: Form
    start: np.ndarray
    box: np.ndarray


def _around(start: np.ndarray) -> np.ndarray:
    return np.outer([1 / LATITUDE, LATITUDE], start)


def _gaussian(shape: np.ndarray) -> Candidate:
    def form(alpha: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.exp(-((alpha[0] * across) ** 2 + (alpha[1] * down) ** 2) / 2)

    start = np.full(2, (shape[0] * shape[1]) ** -0.5)
    return Candidate(GAUSSIAN, form, start, _around(start))


def _moffat(shape: np.ndarray) -> Candidate:
    def form(alpha: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.exp(-(alpha[1] + 2) / 2 * np.log1p(alpha[0] ** 2 * (down**2 + across**2) / alpha[1]))

    tail, fwhm = 2 * shape[3] - 2, FWHM_PER_SIGMA * (shape[0] * shape[1]) ** 0.5
    start = np.array([2 * np.sqrt(tail * (2 ** (1 / shape[3]) - 1)) / fwhm, tail])
    return Candidate(MOFFAT, form, start, np.c_[_around(start[:1]), 2 * np.array(BETAS) - 2])


def _elliptical(shape: np.ndarray) -> Candidate:
    def form(alpha: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        turned = (across - 1j * down) * np.exp(-1j * np.radians(alpha[2]))
        return np.exp(-((turned.real / alpha[0]) ** 2 + (turned.imag / alpha[1]) ** 2) / 2)

    return Candidate(ELLIPTICAL, form, shape[:3], np.c_[_around(shape[:2]), shape[2] + np.array([-1, 1]) * HALF_TURN])


def with_wings(shape: np.ndarray) -> Candidate:
    """Give the elliptical Moffat profile. Its α is that of the elliptical Gaussian with its outline at half height."""
    return Candidate(ELLIPTICAL, moffat, shape, np.c_[_elliptical(shape).box, BETAS])


def _tabulated(family: BlurFamily, shape: np.ndarray, support: int) -> Candidate:
    """Interpolate any family's kernel, starting from the α that comes closest to the stars."""
    support = family.support or support

    @lru_cache(maxsize=4)
    def kernel(*alpha: float) -> np.ndarray:
        return np.asarray(family.kernel(alpha, support), dtype=float)

    box, logarithmic = np.array(family.box(support), dtype=float), family.is_logarithmic(support)
    lower, upper = np.where(logarithmic, np.log(np.where(logarithmic, box, 1)), box)
    units = np.random.default_rng(0).uniform(size=(TRIALS, len(lower)))
    if family.restraint:  # its restrained components start at zero, which is the middle of their range
        units = np.where(np.array(family.restraint) > 0, 0.5, units)
    trials = np.where(logarithmic, np.exp((values := lower + units * (upper - lower)) * logarithmic), values)
    stars = moffat(shape, *offsets(support // 2))
    start = max(trials, key=lambda alpha: np.vdot(table := kernel(*alpha), stars) / np.linalg.norm(table))
    box = np.where(family.is_angle, start + np.array([[-HALF_TURN], [HALF_TURN]]), box)
    return Candidate(family, lambda alpha, *grid: interpolated(kernel(*alpha), *grid), start, box)


EXACT: dict[BlurFamily, Callable[[np.ndarray], Candidate]] = {
    GAUSSIAN: _gaussian,
    MOFFAT: _moffat,
    ELLIPTICAL: _elliptical,
}
"""The families that are evaluated by their formulas, which holds however coarsely the stars are sampled."""


def candidate(family: BlurFamily, shape: np.ndarray, support: int) -> Candidate:
    """Prepare a family for stars whose elliptical Moffat profile has this `shape`."""
    return EXACT[family](shape) if family in EXACT else _tabulated(family, shape, support)
