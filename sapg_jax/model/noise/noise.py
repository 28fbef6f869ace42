"""What a model of the noise is, and the simplest one."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxtyping import Array

from sapg_jax.model.fourier import Frequencies


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, described by its power at each frequency. It holds no arrays, so JAX treats it as static.

    Noise that differs from pixel to pixel is described by the weights of an `Observation`: see `photon_weights`.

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
    """

    name: str
    spectrum: Callable[[Array, Array, Frequencies], Array]
    shrinkage: tuple[float, ...] = ()
    guess: Callable[[Array, Frequencies], Array] | None = None

    @property
    def terms(self) -> int:
        """Count the coefficients of the colour."""
        return len(self.shrinkage)


WHITE = Noise("white", lambda sigma2, colour, grid: sigma2)
"""The paper's model: the pixels' errors are independent."""
