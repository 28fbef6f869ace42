"""The Whittle likelihood of a periodogram under signal plus noise, and Fisher scoring on it.

Each cell counts as one exponential variable. The cells of a grid of any dimension lie along the last axis, and other
axes are a batch. NumPy's arrays stay in NumPy and compile nothing, and JAX's may be traced.

References
----------
Whittle (1954), On stationary processes in the plane, Biometrika 41(3/4).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from sapg_jax.model.fourier import matmul


class Residuals(NamedTuple):
    """The `cost` in nats, each cell's shares of signal and of noise, and its periodogram over its variance, less one.

    The cost is the negative log likelihood, or twice that over a whole grid, where each cell has a twin.
    """

    cost: Any
    signal: Any
    noise: Any
    excess: Any


def residuals(power: Any, signal: Any, noise: Any, floor: Any = None) -> Residuals:
    """Compare a periodogram with the sum of these spectra. A noise `floor` is known, and so has no share."""
    inverse = 1 / (signal + noise if floor is None else signal + noise + floor)
    ratio = power * inverse
    cost = (ratio - inverse.__array_namespace__().log(inverse)).sum(axis=-1, dtype=float)
    return Residuals(cost, signal * inverse, noise * inverse, ratio - 1)


def _dot(left: Any, right: Any) -> Any:
    return left @ right if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) else matmul(left, right)


def _times(share: Any, terms: Any) -> Any:
    return share[..., None, :] * terms[(None,) * (share.ndim + 1 - terms.ndim)]


def equations(jacobian: Any, excess: Any) -> tuple[Any, Any]:
    """Give the score and the Fisher information, from the log variance's derivatives (..., size, cells)."""
    return _dot(jacobian, excess[..., None])[..., 0], _dot(jacobian, jacobian.mT)


def log_linear(now: Residuals, signal: Any, noise: Any = None, slopes: Any = None, products: Any = None) -> tuple:
    """Give the `equations` for the terms of log `signal`, then those of log `noise`, each of shape (size, cells).

    By default the noise has a level alone. `slopes` are more terms of the signal's, which differ across the batch and
    come last. Given the `products` of its shared terms in pairs, (size, size, cells), a batch needs no Jacobian.
    """
    xp, others = (
        now.excess.__array_namespace__(),
        now.noise[..., None, :] if noise is None else _times(now.noise, noise),
    )
    if slopes is not None:
        others = xp.concat([others, _times(now.signal, slopes)], axis=-2)
    if products is None:
        return equations(xp.concat([_times(now.signal, signal), others], axis=-2), now.excess)
    (score, corner), mixed = equations(others, now.excess), _dot(_times(now.signal, others), signal.T)
    inner = _dot(now.signal**2, products.reshape(-1, signal.shape[1]).T).reshape(*score.shape[:-1], len(signal), -1)
    score = xp.concat([_dot(now.signal * now.excess, signal.T), score], axis=-1)
    return score, xp.block([[inner, mixed.mT], [mixed, corner]])


def invert(matrix: Float[Array, "size size"], free: Bool[Array, " size"]) -> Float[Array, "size size"]:
    """Invert the `free` rows and columns of a positive definite matrix, and leave zeros in the others.

    The sweep operator does it in array arithmetic, which batches well and needs no LAPACK.
    """
    index = jnp.arange(len(matrix))

    def sweep(k: Array, matrix: Array) -> Array:
        pivot = matrix[k, k]
        row = jnp.where(index == k, -1.0, matrix[k])
        kept = jnp.where((index[:, None] == k) | (index[None, :] == k), 0.0, matrix)
        return kept - row[:, None] * row[None, :] / pivot

    both = free[:, None] & free[None, :]
    swept = jax.lax.fori_loop(0, len(matrix), sweep, jnp.where(both, matrix, jnp.eye(len(matrix))))
    return jnp.where(both, -swept, 0.0)


def shortened(step: Any, longest: float, moves: Any = None) -> Any:
    """Scale a step down until none of the `moves` that it causes, by default its own entries, exceeds `longest`."""
    largest = abs(step if moves is None else moves).max(axis=-1, keepdims=True)
    return step * longest / step.__array_namespace__().maximum(largest, longest)


def scoring_step(score: Any, information: Any, longest: float) -> Any:
    """Give the step of Fisher scoring, `shortened`."""
    if isinstance(information, np.ndarray):
        return shortened(np.linalg.solve(information, score[..., None])[..., 0], longest)
    inverse = jnp.vectorize(lambda one: invert(one, jnp.ones(len(one), bool)), signature="(n,n)->(n,n)")(information)
    return shortened(matmul(inverse, score[..., None])[..., 0], longest)


def level_factors(share: Any, excess: Any, pool: Callable[[Any], Any], damping: float, longest: float) -> Any:
    """Give the factors by which scoring changes the levels of separate groups of cells, over which `pool` sums."""
    xp = share.__array_namespace__()
    return xp.exp(xp.clip(pool(share * excess) / (pool(share**2) + damping), -longest, longest))
