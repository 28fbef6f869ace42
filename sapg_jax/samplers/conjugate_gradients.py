"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array


def conjugate_gradients(
    apply: Callable[[Array], Array],
    start: Array,
    residual: Array,
    steps: int,
    precondition: Callable[[Array], Array] = lambda descent: descent,
    descent: Callable[[Array, Array], Array] = lambda _, residual: residual,
    curvature: Callable[[Array, Array], Array] | None = None,
    *,
    dot: Callable[[Array, Array], Array] = jnp.vdot,
    tolerance: float | None = None,
) -> tuple[Array, Array]:
    """Improve x in Ax = b, from a `start` that leaves this `residual`, and give x and b − Ax.

    For least squares, pass the cost's ``descent(x, b − Ax)`` and its ``curvature(p, Ap)`` along a direction p. With a
    `tolerance` it ends once the preconditioned residual's square is below that, and has no reverse derivative.
    `jax.scipy.sparse.linalg.cg` neither takes nor gives a residual, so it applies A more often: with it, the callers
    take 5 to 16% longer to run, and 13 to 16% longer to compile.
    """

    def step(_: int, carry: tuple) -> tuple:
        solution, residual, direction, before = carry
        scaled = precondition(downhill := descent(solution, residual))
        size = dot(downhill, scaled)
        direction = scaled + size / jnp.where(before > 0, before, jnp.inf) * direction
        bend = (curvature or dot)(direction, moved := apply(direction))
        length = size / jnp.where(bend > 0, bend, jnp.inf)
        return solution + length * direction, residual - length * moved, direction, size

    first = start, residual, jnp.zeros_like(start), jnp.zeros((), start.real.dtype)
    if tolerance is None:
        return jax.lax.fori_loop(0, steps, step, first)[:2]

    def unfinished(carry: tuple) -> Array:
        count, (*_, size) = carry
        return (count == 0) | ((count < steps) & (size > tolerance))

    return jax.lax.while_loop(unfinished, lambda carry: (carry[0] + 1, step(*carry)), (0, first))[1][:2]
