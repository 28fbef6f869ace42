"""The Fisher information of the Gaussian that stands in for the model, and Newton steps with it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.model.fourier import Frequencies, matmul, midpoints, power
from sapg_jax.model.posterior import Model, Parameters
from sapg_jax.model.priors.filter import SHRINKAGE

DAMPING = 30.0
"""Added to the diagonal of the information, so that a parameter that the data hardly see does not wander."""
PHASE_WEIGHT = 2.0
"""A generous guess at how stiffly TV resists a change of phase. With much less, a Zernike fit wanders off."""


def cells(support: int) -> int:
    """Count the frequencies an axis needs to follow a kernel's spectrum, whose lobes are 2π / support wide."""
    return int(np.clip(8 * np.ceil(0.8 * support), 48, 128))


def log_variance(model: Model, parameters: Parameters, grid: Frequencies) -> Float[Array, "rows columns"]:
    """Give log(N + |H|² / S), the spectrum of the data under the Gaussian stand-in."""
    signal = power(model.transfer(parameters, grid)) / model.prior.precision(parameters.theta, grid)
    return jnp.log(model.noise_spectrum(parameters, grid) + signal)


def _with_jacobian(function: Callable[[Array], Array], phi: Float[Array, " size"]) -> tuple[Array, Array]:
    """Give a function's value, and its derivative in each coordinate along a new first axis."""
    return jax.vmap(lambda axis: jax.jvp(function, (phi,), (axis,)), out_axes=(None, 0))(jnp.eye(len(phi)))


def sensitivity(
    model: Model, phi: Float[Array, " size"], like: Parameters, grid: Frequencies
) -> tuple[Float[Array, " cells"], Float[Array, "size cells"]]:
    """Give `log_variance` at the coordinates `phi`, and its Jacobian J."""

    def at(phi: Array) -> Array:
        return log_variance(model, Coordinates(model).decode(phi, like), grid).ravel()

    return _with_jacobian(at, phi)


def phase_stiffness(model: Model, parameters: Parameters) -> Float[Array, "size size"]:
    """Approximate the curvature, per pixel, that comes from the phase of an asymmetric kernel.

    A Gaussian does not see the phase, so `information` lacks this. TV does, and a step without it overshoots.
    """
    coordinates, grid = Coordinates(model), midpoints(cells(model.support))
    transfer, slopes = _with_jacobian(
        lambda phi: model.transfer(coordinates.decode(phi, parameters), grid), coordinates.encode(parameters)
    )
    noise = model.noise_spectrum(parameters, grid) * model.prior.precision(parameters.theta, grid)
    turn = (slopes * (jnp.conj(transfer) / (power(transfer) + noise))[None]).imag.reshape(len(slopes), -1)
    return PHASE_WEIGHT * matmul(turn, turn.T) / turn.shape[1]


def shrinkage(model: Model) -> np.ndarray:
    """Give, for each coordinate, the precision per pixel of the Gaussian prior on it. Only β has one."""
    others = np.zeros(Coordinates(model).blur.stop, dtype=np.float32)
    colour = np.array(model.noise.shrinkage, np.float32)
    return np.concatenate([others, SHRINKAGE[: model.prior.filter_terms], colour])


def information(model: Model, parameters: Parameters, pixels: Array | int) -> Float[Array, "size size"]:
    """Give ½ Σ J Jᵀ over the frequencies of an image of so many pixels, plus the precision of β's prior."""
    phi = Coordinates(model).encode(parameters)
    _, jacobian = sensitivity(model, phi, parameters, midpoints(cells(model.support)))
    diagonal = shrinkage(model)
    if model.prior.theta_shape:
        # One spectrum cannot show several weights, so each is given what its share of a sharp image would tell.
        (terms,) = model.prior.theta_shape
        jacobian, diagonal[:terms] = jacobian.at[:terms].set(0.0), 1 / (terms * model.prior.exponent)
    return pixels * (matmul(jacobian, jacobian.T) / (2 * jacobian.shape[1]) + np.diag(diagonal))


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


def newton_step(
    gradient: Array, curvature: Array, phi: Array, lower: Array, upper: Array, longest: float
) -> Float[Array, " size"]:
    """Solve for a descent step, leaving out the coordinates that are held or pressed against a bound."""
    # The tolerance covers the rounding of a logarithm followed by an exponential.
    pressed = jnp.where(gradient > 0, phi <= lower + 1e-5, phi >= upper - 1e-5)
    step = -matmul(invert(curvature, (lower < upper) & ~pressed), gradient)
    return step * longest / jnp.maximum(jnp.max(jnp.abs(step)), longest)
