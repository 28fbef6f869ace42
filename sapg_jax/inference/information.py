"""The Fisher information of the Gaussian that stands in for the model, and Newton steps with it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.inference.whittle import invert, shortened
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


def with_jacobian(function: Callable[[Array], Array], phi: Float[Array, " size"]) -> tuple[Array, Array]:
    """Give a function's value, and its derivative in each coordinate along a new first axis."""
    return jax.vmap(lambda axis: jax.jvp(function, (phi,), (axis,)), out_axes=(None, 0))(jnp.eye(len(phi)))


def sensitivity(
    model: Model, phi: Float[Array, " size"], like: Parameters, grid: Frequencies
) -> tuple[Float[Array, " cells"], Float[Array, "size cells"]]:
    """Give log(N + |H|² / S), the data's spectrum under the Gaussian stand-in, at `phi`, and its Jacobian J."""

    def at(phi: Array) -> Array:
        parameters = Coordinates(model).decode(phi, like)
        signal = power(model.transfer(parameters, grid)) / model.prior.precision(parameters.theta, grid)
        return jnp.log(model.noise_spectrum(parameters, grid) + signal).ravel()

    return with_jacobian(at, phi)


def phase_stiffness(model: Model, parameters: Parameters) -> Float[Array, "size size"]:
    """Approximate the curvature, per pixel, that comes from the phase of an asymmetric kernel.

    A Gaussian does not see the phase, so `information` lacks this. TV does, and a step without it overshoots.
    """
    coordinates, grid = Coordinates(model), midpoints(cells(model.support))
    transfer, slopes = with_jacobian(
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


def newton_step(
    gradient: Array, curvature: Array, phi: Array, lower: Array, upper: Array, longest: float
) -> Float[Array, " size"]:
    """Solve for a descent step, leaving out the coordinates that are held or pressed against a bound."""
    # The tolerance covers the rounding of a logarithm followed by an exponential.
    pressed = jnp.where(gradient > 0, phi <= lower + 1e-5, phi >= upper - 1e-5)
    return shortened(-matmul(invert(curvature, (lower < upper) & ~pressed), gradient), longest)
