"""What a model of the noise is."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxtyping import Array

from sapg_jax.model.fourier import Frequencies


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, described by its power at each frequency. It holds no arrays, so JAX treats it as static.

    Attributes
    ----------
    name
        What results and messages call the model.
    spectrum
        ``spectrum(sigma2, grid)`` is the noise's power on a grid of frequencies, or one number if it is the same
        at all of them. Its mean is σ², the variance of a pixel.
    """

    name: str
    spectrum: Callable[[Array, Frequencies], Array]
