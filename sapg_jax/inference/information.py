"""The Fisher information of the Gaussian that stands in for the model, and Newton steps with it."""

import math
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.inference.whittle import invert, shortened
from sapg_jax.model.fourier import Frequencies, Shape, matmul, midpoints, power, to_image
from sapg_jax.model.posterior import Model, Parameters, Posterior
from sapg_jax.model.priors.filter import SHRINKAGE, basis
from sapg_jax.samplers.stand_in import stand_in, stand_in_mean

DAMPING = 30.0
"""Added to the diagonal of the information, so that a parameter that the data hardly see does not wander."""
INFORMATION_TOLERANCE = 1e-4
"""Of its solves. They need less care than the sampler's, since they set only the steps and the standard errors."""
CELLS = {1: (128, 1024), 2: (48, 128), 3: (16, 24)}
"""The fewest and the most frequencies along each axis, by the number of axes."""
PHASE_WEIGHT = 2.0
"""A generous guess at how stiffly TV resists a change of phase. With much less, a Zernike fit wanders off."""


def cells(support: int, axes: int = 2) -> int:
    """Count the frequencies an axis needs to follow a kernel's spectrum, whose lobes are 2π / support wide."""
    return int(np.clip(8 * np.ceil(0.8 * support), *CELLS[axes]))


def with_jacobian(function: Callable[[Array], Array], phi: Float[Array, " size"]) -> tuple[Array, Array]:
    """Give a function's value, and its derivative in each coordinate along a new first axis."""
    return jax.vmap(lambda axis: jax.jvp(function, (phi,), (axis,)), out_axes=(None, 0))(jnp.eye(len(phi)))


def sensitivity(
    model: Model, phi: Float[Array, " size"], like: Parameters, grid: Frequencies
) -> tuple[Float[Array, " cells"], Float[Array, "size cells"]]:
    """Give log(N + |H|² / S), the data's spectrum under the Gaussian stand-in, at `phi`, and its Jacobian J."""
    coordinates = Coordinates(model)
    parameters, blur, terms = coordinates.decode(phi, like), coordinates.blur, model.prior.filter_terms
    of_noise = np.r_[blur.start - 1, blur.stop + terms : len(phi)]

    # Each factor is differentiated in its own few coordinates alone.
    def factor(function: Callable[[Array], Array], own: Array) -> tuple[Array, Array]:
        return with_jacobian(lambda values: jnp.broadcast_to(function(values), grid.laplacian.shape).ravel(), own)

    def response(values: Array) -> Array:
        alpha = coordinates.decode_alpha(values) if model.blur.estimated else parameters.alpha
        return power(model.transfer(parameters._replace(alpha=alpha), grid))

    gain, by_alpha = factor(response, phi[blur])
    spread, by_theta = factor(
        lambda values: 1 / model.prior.precision(jnp.exp(values).reshape(like.theta.shape), grid), phi[: blur.start - 1]
    )
    noise, by_noise = factor(
        lambda values: model.noise_spectrum(coordinates.decode(phi.at[of_noise].set(values), like), grid), phi[of_noise]
    )
    by_filter = [(-2 * gain * spread * term.ravel())[None] for term in basis(grid, terms)]
    rows = [by_theta * gain[None], by_noise[:1], by_alpha * spread[None], *by_filter, by_noise[1:]]
    variance = noise + gain * spread
    return jnp.log(variance), jnp.concatenate(rows) * (1 / variance)[None]


def phase_stiffness(model: Model, parameters: Parameters, shape: Shape) -> Float[Array, "size size"]:
    """Approximate the curvature, per pixel, that comes from the phase of an asymmetric kernel.

    A Gaussian does not see the phase, so `information` lacks this. TV does, and a step without it overshoots.
    """
    coordinates, grid = Coordinates(model), midpoints(cells(model.support, len(shape)), shape)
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


def information(model: Model, parameters: Parameters, shape: Shape) -> Float[Array, "size size"]:
    """Give ½ Σ J Jᵀ over the frequencies of an image of this shape, plus the precision of β's prior."""
    phi, pixels = Coordinates(model).encode(parameters), math.prod(shape)
    _, jacobian = sensitivity(model, phi, parameters, midpoints(cells(model.support, len(shape)), shape))
    return _with_prior(model, matmul(jacobian, jacobian.T) / (2 * jacobian.shape[1]) * pixels, pixels, pixels)


def _with_prior(model: Model, matrix: Array, observed: Array | int, pixels: Array | int) -> Array:
    """Add the precision of β's prior, and see to a θ that the data's spectrum does not follow.

    One spectrum cannot show several weights, and a denoiser's θ only describes the samples. Each such weight is given
    what its share of a sharp image would tell.
    """
    if model.prior.theta_shape or model.prior.denoiser:
        own = np.arange(len(matrix)) < (terms := model.prior.exponent.size)
        sharp = np.pad(1 / (terms * np.ravel(model.prior.exponent)), (0, len(matrix) - terms))
        matrix = jnp.where(own[:, None] | own[None, :], pixels * np.diag(sharp), matrix)
    return matrix + observed * np.diag(shrinkage(model))


def average_information(posterior: Posterior) -> Float[Array, "size size"]:
    """Give the information for any operator, from the data: ½ qᵢᵀC⁻¹qⱼ, where q = ∂C·C⁻¹y and C is their covariance.

    This is the average information of Gilmour, Thompson and Cullis (1995, Biometrics 51(4)), with ∂B·Bᵀ counted twice
    in place of its transpose. That also holds the stiffness of a kernel's phase. An unfinished solve only adds to it.
    """
    (gaussian, mean), coordinates = stand_in_mean(posterior), Coordinates(posterior.model)
    level, inverse = gaussian.predict(mean), gaussian.preconditioner()
    residual, phi = gaussian.data - level, coordinates.encode(posterior.parameters)

    def moved(phi: Array) -> tuple[Array, Array]:
        other = stand_in(replace(posterior, parameters=coordinates.decode(phi, posterior.parameters)), level)
        data = 2 * other.predict(mean) - residual * jnp.log(other.precision)
        return data, 2 * mean * jnp.log(other.scale)

    def whitened(axis: Array) -> Array:
        data, guess = jax.jvp(moved, (phi,), (axis,))[1]
        explained = gaussian.solve(inverse, data, 0 * mean, guess, INFORMATION_TOLERANCE)
        left = jnp.sqrt(gaussian.precision) * (data - gaussian.predict(explained))
        return jnp.concatenate([left.ravel(), to_image(explained, posterior.shape).ravel()])

    rows = jax.lax.map(whitened, jnp.eye(len(phi)))
    return _with_prior(posterior.model, matmul(rows, rows.T) / 2, posterior.pixels, math.prod(posterior.shape))


def newton_step(
    gradient: Array, curvature: Array, phi: Array, lower: Array, upper: Array, longest: float
) -> Float[Array, " size"]:
    """Solve for a descent step, leaving out the coordinates that are held or pressed against a bound."""
    # The tolerance covers the rounding of a logarithm followed by an exponential.
    pressed = jnp.where(gradient > 0, phi <= lower + 1e-5, phi >= upper - 1e-5)
    return shortened(-matmul(invert(curvature, (lower < upper) & ~pressed), gradient), longest)
