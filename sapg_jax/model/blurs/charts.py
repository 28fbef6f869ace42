"""Coordinates for a family's kernels in which a lens's blur changes smoothly from place to place.

Away from its axis a lens stretches its blur, in a direction that turns with the place. A round family has no
parameter for that, and an angle is undefined where the blur is round. So the last two coordinates are those of
a stretch that keeps the area: one along the axes, and one along the diagonals.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.blurs.builtin import ELLIPTICAL, GAUSSIAN
from sapg_jax.model.blurs.family import HALF_TURN, BlurFamily, offsets
from sapg_jax.model.fourier import matmul

MOST_STRETCH = 0.8
"""The logarithm of the factor along the long axis, which is then five times the short one."""


def _unstretched(stretch: Float[Array, " 2"], support: int) -> tuple[Array, Array]:
    """Give the offsets, right and up, from which each pixel of a stretched kernel takes its value."""
    right, up = offsets(support)
    amount = jnp.sqrt(jnp.sum(stretch**2) + 1e-12)
    axial, diagonal = stretch * jnp.sinh(amount) / amount
    return (jnp.cosh(amount) - axial) * right - diagonal * up, (jnp.cosh(amount) + axial) * up - diagonal * right


def stretched(kernel: Float[Array, "s s"], stretch: Float[Array, " 2"]) -> Float[Array, "s s"]:
    """Stretch a kernel, by Keys' cubic interpolation."""
    steps = offsets(len(kernel))[0]

    def weights(places: Array) -> Array:
        distance = jnp.abs(places.reshape(-1, 1) - steps)
        near, far = (1.5 * distance - 2.5) * distance**2 + 1, ((2.5 - distance / 2) * distance - 4) * distance + 2
        return jnp.where(distance < 1, near, jnp.where(distance < 2, far, 0.0))

    right, up = _unstretched(stretch, len(kernel))
    return jnp.maximum(jnp.sum(matmul(weights(-up), kernel) * weights(right), axis=1), 0).reshape(kernel.shape)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Chart:
    """A family's α, with each scale on a logarithmic axis, followed by a stretch if it `stretches`."""

    family: BlurFamily
    support: int
    stretches: bool

    def coordinates(self, alpha: np.ndarray) -> np.ndarray:
        """Give the coordinates of the family's own kernel at α."""
        logarithmic = self.family.is_logarithmic(self.support)
        own = np.where(logarithmic, np.log(np.where(logarithmic, alpha, 1)), alpha / self.family.units(self.support))
        return np.append(own, np.zeros(2 * self.stretches))

    def alpha(self, place: np.ndarray) -> np.ndarray:
        """Give the α that describes the kernel at these coordinates, but for a stretch that it cannot hold."""
        own = place[: len(self.family.names)]
        return np.where(self.family.is_logarithmic(self.support), np.exp(own), own * self.family.units(self.support))

    def limits(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Give the lowest and the highest coordinates, from those of α."""
        ends = np.sort([self.coordinates(lower), self.coordinates(upper)], axis=0)
        if self.stretches:
            ends[:, -2:] = [[-MOST_STRETCH], [MOST_STRETCH]]
        return ends

    def kernel(self, place: Float[Array, " size"]) -> Float[Array, "support support"]:
        """Give the kernel at these coordinates."""
        own, logarithmic = place[: len(self.family.names)], self.family.is_logarithmic(self.support)
        linear = own * self.family.units(self.support).astype(own.dtype)
        kernel = self.family.kernel(jnp.where(logarithmic, jnp.exp(own * logarithmic), linear), self.support)
        kernel = stretched(kernel, place[-2:]) if self.stretches else kernel
        return kernel / kernel.sum()

    def fwhm(self, place: np.ndarray) -> tuple[float, float] | None:
        """Give the horizontal and the vertical FWHM, if the family has a formula for them."""
        if self.family.fwhm is None:
            return None
        across, down = np.linalg.norm(_matrix(place[-2:] if self.stretches else np.zeros(2)), axis=1)
        horizontal, vertical = self.family.fwhm(self.alpha(place))
        return float(across * horizontal), float(down * vertical)


def _matrix(stretch: np.ndarray) -> np.ndarray:
    amount = np.hypot(*stretch) + 1e-12
    axial, diagonal = stretch * np.sinh(amount) / amount
    return np.cosh(amount) * np.eye(2) + np.array([[axial, diagonal], [diagonal, -axial]])


@jax.tree_util.register_static
@dataclass(frozen=True)
class GaussianChart(Chart):
    """The logarithm of a round Gaussian's standard deviation, and its stretch, which needs no interpolation."""

    def coordinates(self, alpha: np.ndarray) -> np.ndarray:
        first, second, angle = (*(1 / alpha), 0.0) if self.family is GAUSSIAN else alpha
        amount, turn = np.log(first / second) / 2, 2 * np.radians(angle)
        return np.array([np.log(first * second) / 2, amount * np.cos(turn), amount * np.sin(turn)])

    def limits(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        sizes = np.sort([self.coordinates(lower)[0], self.coordinates(upper)[0]])
        return np.c_[sizes, np.outer([-1, 1], [MOST_STRETCH] * 2)]

    def alpha(self, place: np.ndarray) -> np.ndarray:
        if self.family is GAUSSIAN:
            return np.exp(-place[0]) / np.linalg.norm(_matrix(place[1:]), axis=1)
        amount, angle = np.hypot(*place[1:]), np.degrees(np.arctan2(place[2], place[1])) / 2
        return np.array([np.exp(place[0] + amount), np.exp(place[0] - amount), angle % HALF_TURN])

    def kernel(self, place: Float[Array, " 3"]) -> Float[Array, "support support"]:
        right, up = _unstretched(place[1:], self.support)
        kernel = jnp.exp(-(right**2 + up**2) * jnp.exp(-2 * place[0]) / 2)
        return kernel / kernel.sum()

    def fwhm(self, place: np.ndarray) -> tuple[float, float] | None:
        assert self.family.fwhm is not None
        horizontal, vertical = self.family.fwhm(self.alpha(place))
        return horizontal, vertical


def chart_of(family: BlurFamily, support: int, *, stretch: bool = True) -> Chart:
    """Give a family's chart. One with an angle of its own has no use for a stretch."""
    if stretch and family in (GAUSSIAN, ELLIPTICAL):
        return GaussianChart(family, support, True)
    return Chart(family, support, stretch and not family.is_angle.any())
