"""A user's linear function, in the place of a family of kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import Tracer
from jax.typing import ArrayLike
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.fourier import Shape
from sapg_jax.model.operator import LinearMap, linear_map

Forward = Callable[[Array, Array], Array]

NEARLY_LINEAR = 1e-3
"""The relative error that rounding may leave in a linear function's answer."""
POWER_STEPS, NORM_MARGIN = 20, 1.1
"""The operator's leading direction is found in so many steps, and its squared norm is taken this much larger."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ForwardFamily(BlurFamily):
    """Operators ``forward(x, alpha)`` on images of one `shape`. They have no kernel, and their box may be traced.

    `leading` is the image that the first of them amplifies most.
    """

    forward: Forward
    shape: Shape
    leading: Array

    __eq__, __hash__ = object.__eq__, object.__hash__  # pyright: ignore[reportAssignmentType]

    def kernel(self, alpha: ArrayLike | Sequence[float], support: int) -> Array:
        return jnp.zeros(0)

    def operator(self, alpha: Array) -> LinearMap:
        return linear_map(lambda image: self.forward(image, alpha), self.shape)

    def squared_norm(self, alpha: Array) -> Array:
        """Bound ‖H‖²."""
        return NORM_MARGIN * jnp.sum(self.forward(self.leading, alpha) ** 2)

    def is_logarithmic(self, support: int) -> Any:
        return jnp.asarray(self.box(support)[0]) > 0

    def units(self, support: int) -> Any:
        lower, upper = map(jnp.asarray, self.box(support))
        return jnp.where(upper > lower, (upper - lower) / 4, 1.0)


def nonlinearity(forward: Forward, shape: Shape, alpha: Array) -> Array:
    """Give the relative distance of a function from its derivative at zero, on a faint and on a bright image."""
    images = jax.random.normal(jax.random.key(0), (2, *shape))

    def error(image: Array) -> Array:
        exact = forward(image, alpha)
        linear = jax.jvp(lambda image: forward(image, alpha), (jnp.zeros(shape),), (image,))[1]
        return jnp.max(jnp.abs(exact - linear)) / (jnp.max(jnp.abs(exact)) + jnp.finfo(exact.dtype).tiny)

    return jnp.maximum(error(1e-3 * images[0]), error(1e3 * images[1]))


def require_linear(forward: Forward, shape: Shape, alpha: Array, data: Shape) -> None:
    """Refuse a function that gives the wrong shape, or that is not linear at `alpha`, unless its values are traced."""
    try:
        found = jax.eval_shape(lambda *given: forward(*given), jax.ShapeDtypeStruct(shape, alpha.dtype), alpha)
    except jax.errors.JAXTypeError as error:
        raise InputError("forward(x, alpha) must be written with jax.numpy, to be traced in x and in alpha") from error
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"forward(x, alpha) fails for x of shape {shape} and {len(alpha)} parameters: {error}"
        ) from error
    if getattr(found, "shape", None) != data:
        gives = f"shape {found.shape}" if hasattr(found, "shape") else f"a {type(found).__name__}"
        raise InputError(f"forward(x, alpha) gives {gives} for x of shape {shape}, but the data have shape {data}")
    with jax.ensure_compile_time_eval():
        error = jax.jit(lambda alpha: nonlinearity(forward, shape, alpha))(alpha)
        if not isinstance(error, Tracer) and not error < NEARLY_LINEAR:
            raise InputError(
                "forward(x, alpha) is not linear in x, or is not finite at the start: it must give 0 for x = 0, "
                "and f(a) + f(b) for x = a + b. Subtract any known offset from the data instead"
            )


def forward_family(forward: Forward, shape: Shape, start: Array, lower: Array, upper: Array) -> ForwardFamily:
    """Make the family of a function that is linear in its first argument."""
    operator = linear_map(lambda image: forward(image, start), shape)

    def amplified(_: int, image: Array) -> Array:
        image = operator.adjoint(operator.apply(image))
        return image / jnp.linalg.norm(image.ravel())

    first = (1 + jax.random.normal(jax.random.key(0), shape)) / math.prod(shape) ** 0.5
    return ForwardFamily(
        "forward",
        tuple(f"alpha_{k + 1}" for k in range(len(start))),
        lambda alpha, support: jnp.zeros(0),
        lambda _: (lower, upper),  # pyright: ignore[reportArgumentType]
        forward=forward,
        shape=shape,
        leading=jax.lax.fori_loop(0, POWER_STEPS, amplified, first),
    )
