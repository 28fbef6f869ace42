"""What a model of the noise is, and the simplest one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from sapg_jax.model.fourier import Frequencies


class ByLevel(NamedTuple):
    """Independent noise whose variance depends on the predicted level λ of each datum y.

    ``variance(sigma2, colour, level)`` is that variance v, and ``misfit(sigma2, colour, level, data)`` the negative log
    likelihood of each datum, whose derivative in λ is (λ − y) / v. The slope gives no datum less than the
    share `floor` of the mean variance.
    """

    variance: Callable[[Array, Array, Array], Array]
    misfit: Callable[[Array, Array, Array, Array], Array]
    floor: float = 0.0


@dataclass(frozen=True)
class Noise:
    """The likelihood: Gaussian noise with a power at each frequency, or noise that depends on the level.

    It holds no arrays, so JAX treats it as static. The weights of an `Observation` scale it at each pixel.

    Attributes
    ----------
    name
        What results and messages call the model.
    spectrum
        ``spectrum(sigma2, colour, grid)`` is the power at the frequencies ``grid.rows`` × ``grid.columns``, in
        radians a pixel, or one number if it is the same at all of them. Its mean is σ², the variance of a pixel.
    shrinkage
        For each coefficient of `colour`, the precision per pixel of a Gaussian prior about zero. The
        coefficients are the last entries of ``Parameters.beta``, and are estimated with the rest.
    guess
        ``guess(power, grid)`` gives the coefficients to start from, for an image with this periodogram.
    by_level
        If it is given, it describes the noise, and `spectrum` is not used.
    scales
        The coefficients that are positive, and move on a logarithmic scale.
    """

    name: str
    spectrum: Callable[[Array, Array, Frequencies], Array]
    shrinkage: tuple[float, ...] = ()
    guess: Callable[[Array, Frequencies], Array] | None = None
    by_level: ByLevel | None = None
    scales: tuple[int, ...] = ()

    @property
    def terms(self) -> int:
        """Count the coefficients of the colour."""
        return len(self.shrinkage)

    @property
    def grows(self) -> bool:
        """Tell whether the variance grows with the level. The coefficients are then its gain and its offset."""
        return self.by_level is not None and self.terms > 0

    def floored(self, floor: float) -> "Noise":
        """Give the same noise with a floor of at least this share of the mean variance, if its variance differs."""
        if self.by_level is None or not self.grows:
            return self
        return replace(self, by_level=self.by_level._replace(floor=max(floor, self.by_level.floor)))


WHITE = Noise("white", lambda sigma2, colour, grid: sigma2)
"""The paper's model: the pixels' errors are independent."""


BY_PIXEL = replace(
    WHITE,
    by_level=ByLevel(
        lambda sigma2, colour, level: jnp.full_like(level, sigma2),
        lambda sigma2, colour, level, data: ((level - data) ** 2 / sigma2 + jnp.log(sigma2)) / 2,
    ),
)
"""The same noise, weighed datum by datum. Where many pixels are missing, that is quicker than filling them in."""
