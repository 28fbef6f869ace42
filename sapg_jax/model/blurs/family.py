"""The `BlurFamily` record: a function from parameters to a kernel, with the parameters' names and limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.errors import InputError

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
HALF_TURN = 180.0
"""The period of an orientation, in degrees."""


@dataclass(frozen=True)
class BlurFamily:
    """A parametric set of convolution kernels.

    A family is hashable and holds no arrays, so it can be a static argument of `jax.jit`.

    Attributes
    ----------
    name
        What results and messages call the family.
    names
        The name of each component of α. A component named ``"angle"`` is an orientation in degrees.
    weights
        ``weights(alpha, support)`` gives the kernel up to a factor, centred on its middle element.
        It must be differentiable in α by JAX.
    box
        ``box(support)`` gives the lowest and the highest α. A component whose lowest value is positive is
        searched and updated on a logarithmic scale.
    symmetric
        Whether a half turn leaves every kernel unchanged. Its transfer function is then real, and cheaper.
    grid
        How many values of each component the starting search tries, or a function of the support that gives
        the rows of α to try. None picks a grid from the number of components.
    fwhm
        ``fwhm(alpha)`` gives the horizontal and vertical width at half maximum in closed form. None measures
        it on the kernel.
    canonical
        ``canonical(alpha)`` picks the α to report when several give the same kernel.
    support
        The kernel's width, if the family is defined at one width only. Otherwise None.
    restraint
        The weight of a quadratic penalty on each component during the starting search, in nats per pixel.
        Without it, a flexible family mistakes the scene's own spectrum for blur.
    estimated
        False if α is given and never estimated, such as the pixels of a known kernel.
    """

    name: str
    names: tuple[str, ...]
    weights: Callable[[Array, int], Array]
    box: Callable[[int], tuple[Sequence[float], Sequence[float]]]
    symmetric: bool = False
    grid: tuple[int, ...] | Callable[[int], np.ndarray] | None = None
    fwhm: Callable[[np.ndarray], Sequence[float]] | None = None
    canonical: Callable[[np.ndarray], np.ndarray] | None = None
    support: int | None = None
    restraint: tuple[float, ...] | None = None
    estimated: bool = True

    def kernel(self, alpha: ArrayLike | Sequence[float], support: int) -> Float[Array, "support support"]:
        """Compute the kernel at the parameters `alpha`.

        Returns
        -------
        Array
            A square kernel of the odd width `support`, centred on its middle element, with sum 1.
        """
        weights = self.weights(jnp.asarray(alpha, dtype=float), support)
        return weights / jnp.sum(weights)

    @property
    def is_angle(self) -> np.ndarray:
        """A boolean for each component of α, true if it is an orientation."""
        return np.array([name == "angle" for name in self.names], dtype=bool)

    def canonical_errors(self, alpha: np.ndarray, errors: np.ndarray) -> dict[str, float]:
        """Name the standard errors of α as its `canonical` form names its components, which may swap two widths."""
        swapped = self.canonical is not None and len(alpha) > 2 and self.canonical(alpha)[0] == alpha[1] != alpha[0]
        return dict(zip(self.names, (errors[[1, 0, 2]] if swapped else errors).tolist(), strict=True))

    def is_logarithmic(self, support: int) -> np.ndarray:
        """Return a boolean for each component of α, true if it is positive and updated on a logarithmic scale."""
        return (np.asarray(self.box(support)[0], dtype=float) > 0) & ~self.is_angle

    def units(self, support: int) -> np.ndarray:
        """Return a typical step for each component of α that is updated on a linear scale.

        The step is one radian, expressed in degrees, for an angle, and a quarter of the allowed range otherwise. It
        is meant to matter about as much as multiplying a logarithmic component by e.
        """
        lower, upper = (np.asarray(edge, dtype=float) for edge in self.box(support))
        return np.where(self.is_angle, np.degrees(1.0), np.where(upper > lower, (upper - lower) / 4, 1.0))


def offsets(support: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels' offsets from a kernel's centre: rightwards as a row, and upwards as a column."""
    steps = np.arange(support, dtype=np.float32) - support // 2
    return steps[None, :], -steps[:, None]


def custom_family(
    kernel: Callable[[Array], Array],
    lower: Sequence[float],
    upper: Sequence[float],
    *,
    name: str = "custom",
    names: Sequence[str] | None = None,
) -> BlurFamily:
    """Make a blur family from your own kernel function.

    Parameters
    ----------
    kernel
        ``kernel(alpha)`` returns an array with odd sides and as many axes as the image, centred on its middle element.
        It must be written with `jax.numpy`. The array need not be normalised or symmetric.
    lower, upper
        The lowest and the highest value of each component of α.
    name, names
        What results call the family, and each component of α.

    Returns
    -------
    BlurFamily
        A family whose `support` is the longer side of the array that `kernel` returns.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> radius = jnp.hypot(*jnp.mgrid[-4:5, -4:5])
    >>> family = custom_family(lambda alpha: jnp.exp(-radius / alpha[0]), [0.2], [4.0])
    >>> family.kernel([1.0], family.support).shape
    (9, 9)
    """
    low, high = (tuple(float(value) for value in np.ravel(edge)) for edge in (lower, upper))
    if len(low) != len(high) or not np.all(np.isfinite([low, high])) or np.any(np.greater(low, high)):
        raise InputError(f"the box of blur {name!r} needs finite limits with lower <= upper for each parameter")
    labels = tuple(names) if names is not None else tuple(f"alpha_{i + 1}" for i in range(len(low)))
    if len(labels) != len(low):
        raise InputError(f"blur {name!r} has {len(low)} parameters but {len(labels)} names")
    try:
        shape = jax.eval_shape(kernel, jax.ShapeDtypeStruct((len(low),), jnp.result_type(float))).shape
    except jax.errors.JAXTypeError as error:
        raise InputError(f"the kernel function of blur {name!r} must use jax.numpy, to be traced") from error
    if not 1 <= len(shape) <= 3 or any(side % 2 == 0 for side in shape):
        raise InputError(
            f"the kernel function of blur {name!r} must return odd sides in one to three dimensions, not {shape}"
        )

    def weights(alpha: Array, support: int) -> Array:
        return jnp.pad(kernel(alpha), [((support - side) // 2 * (len(shape) == 2),) * 2 for side in shape])

    return BlurFamily(name, labels, weights, lambda _: (low, high), support=max(shape))
