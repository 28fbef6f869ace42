"""Orieux, Giovannelli and Rodet (2010): the posterior mean of the Wiener–Hunt model, by Gibbs sampling.

The noise is white with precision γ_noise, the image is Gaussian with precision γ_prior LᵀL for the Laplacian
L, both precisions have Jeffreys priors and α is uniform on its box. The chain's parameters are one vector,
(α, log γ_noise, log γ_prior), on which that prior is flat.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import OptimizeResult, minimize
from scipy.stats import qmc

from experiments.baselines.filters import noise_variance
from experiments.baselines.interface import Outcome, Task
from experiments.baselines.kernel_fit import kernel_and_jacobian, kernel_at
from sapg_jax.model.fourier import Shape, frequencies, multiplicity, power, to_spectrum, transfer_function

SWEEPS, QUICK_SWEEPS = 300, 10
BURN_IN_SHARE = 0.2
"""The chain starts at the mode, so it has little to forget."""
WALK_SCALE = 2.38
"""Over √dimension, the best random-walk step on a Gaussian, in its standard deviations."""
LOG_PRECISIONS = (-20.0, 20.0)
"""Limits for the search of the mode, which keep its trial steps finite in float32."""
SCAN_POINTS = 64
"""How many values of α, spread over the box, are tried as a second start for the search of the mode."""
UNIFORM_PRECISION = 12.0
"""One over the variance of a uniform law of width 1."""


class _Point(NamedTuple):
    """The parameters, with the kernel in place of α."""

    kernel: Array | np.ndarray
    log_precisions: Array | np.ndarray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Model:
    """The centred observation's spectrum, the eigenvalues of LᵀL, and how often each frequency counts."""

    data: Array
    roughness: Array
    counts: Array
    shape: Shape = field(metadata={"static": True})

    def total(self, values: Array) -> Array:
        return jnp.sum(self.counts * values)

    def log_variance(self, point: _Point) -> Array:
        """Give the log variance of each frequency of y, with the image integrated out."""
        noise, prior = jnp.exp(point.log_precisions)
        blur = transfer_function(jnp.asarray(point.kernel), frequencies(self.shape))
        return jnp.log(power(blur) / (prior * self.roughness) + 1 / noise)

    def energies(self, log_variance: Array) -> Array:
        """Give each frequency's share of −log p(y | parameters)."""
        return (log_variance + power(self.data) * jnp.exp(-log_variance)) / 2


def _model(observed: np.ndarray) -> _Model:
    rows, columns = (4 * np.sin(axis / 2) ** 2 for axis in frequencies(observed.shape))
    roughness = np.add.outer(rows, columns) ** 2
    counts = np.tile(multiplicity(observed.shape[1]), (len(rows), 1))
    # The prior is flat at frequency zero, so the data there say nothing of the parameters.
    roughness[0, 0], counts[0, 0] = 1, 0
    data = np.fft.rfft2(observed - observed.mean(), norm="ortho")
    return _Model(jax.device_put(data), jax.device_put(roughness), jax.device_put(counts), observed.shape)


def _point(task: Task, parameters: np.ndarray) -> _Point:
    return _Point(kernel_at(task, parameters[:-2]), parameters[-2:].astype(np.float32))


@jax.jit
def _expand(model: _Model, point: _Point, tangents: _Point) -> tuple[Array, Array, Array]:
    log_variance, along = jax.linearize(model.log_variance, point)
    slopes = jax.vmap(along)(tangents).reshape(len(tangents.kernel), -1)
    surprise = model.counts * (1 - power(model.data) * jnp.exp(-log_variance))
    information = (slopes * model.counts.reshape(1, -1)) @ slopes.T / 2
    return model.total(model.energies(log_variance)), slopes @ surprise.ravel() / 2, information


def _expansion(task: Task, model: _Model, parameters: np.ndarray) -> list[np.ndarray]:
    """Give −log p(y | parameters), its gradient and the Fisher information."""
    jacobian = kernel_and_jacobian(task, parameters[:-2])[1]
    basis = np.eye(parameters.size, dtype=np.float32)
    tangents = _Point(np.tensordot(basis[:, :-2], jacobian, (1, 2)), basis[:, -2:])
    return [np.asarray(part, dtype=float) for part in _expand(model, _point(task, parameters), tangents)]


@jax.jit
def _log_ratio(model: _Model, current: _Point, proposal: _Point) -> Array:
    """Compare two points with the image integrated out. Subtracting before summing suits float32."""
    before, after = (model.energies(model.log_variance(point)) for point in (current, proposal))
    return model.total(before - after)


@jax.jit
def _draw_image(model: _Model, point: _Point, white: Array) -> tuple[Array, Array]:
    """Draw x given the rest. Return its conditional mean, and ‖y − Hx‖² and ‖Lx‖² at the draw."""
    noise, prior = jnp.exp(point.log_precisions)
    blur = transfer_function(jnp.asarray(point.kernel), frequencies(model.shape))
    precision = noise * power(blur) + prior * model.roughness
    mean = noise * jnp.conj(blur) * model.data / precision
    image = mean + to_spectrum(white) / jnp.sqrt(precision)
    squares = power(model.data - blur * image), model.roughness * power(image)
    return mean, jnp.stack([model.total(square) for square in squares])


def _mode(task: Task, model: _Model) -> np.ndarray:
    """Maximise p(y | parameters).

    The zeros of a kernel's spectrum make local maxima that a random walk would never leave. So the climb from
    the task's start is followed by one from the best of a scan of the box.
    """
    noise = 1 / noise_variance(task.observed)
    guess = [*task.start, np.log(noise), -np.log(task.observed.var() + 1 / noise)]

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient, _ = _expansion(task, model, parameters)
        return float(energy) / task.observed.size, gradient / task.observed.size

    def climb(start: np.ndarray) -> OptimizeResult:
        return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[*task.box, *[LOG_PRECISIONS] * 2])

    first = climb(np.array(guess))
    if task.quick:
        return first.x
    alphas = qmc.scale(qmc.Halton(len(task.start), scramble=False).random(SCAN_POINTS), task.lower, task.upper)
    reference, scan = _point(task, first.x), [np.append(alpha, first.x[-2:]) for alpha in alphas]
    second = climb(max(scan, key=lambda at: float(_log_ratio(model, reference, _point(task, at)))))
    return min(first, second, key=lambda result: result.fun).x


def sample(task: Task, sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the draws of (α, σ², γ_prior) after burn-in, a row each, and the posterior mean of the image."""
    model, shape = _model(task.observed), task.observed.shape
    parameters = _mode(task, model)
    # The box bounds the step along a direction that the data leave free.
    from_box = np.diag([*(UNIFORM_PRECISION / (high - low) ** 2 for low, high in task.box), 0, 0])
    covariance = np.linalg.inv(_expansion(task, model, parameters)[2] + from_box)
    stride = WALK_SCALE * np.linalg.cholesky(covariance / parameters.size)

    random = np.random.default_rng(task.seed)
    chain, mean_sum = [], np.zeros(model.data.shape, dtype=complex)
    for sweep in range(sweeps):
        proposal = parameters + stride @ random.standard_normal(parameters.size)
        if np.all((task.lower <= proposal[:-2]) & (proposal[:-2] <= task.upper)):
            log_ratio = _log_ratio(model, _point(task, parameters), _point(task, proposal))
            if -random.exponential() < float(log_ratio):
                parameters = proposal
        white = random.standard_normal(shape, dtype=np.float32)
        mean, squares = _draw_image(model, _point(task, parameters), white)
        precisions = random.gamma((task.observed.size - 1) / 2, 2 / np.asarray(squares))
        parameters = np.concatenate([parameters[:-2], np.log(precisions)])
        if sweep >= BURN_IN_SHARE * sweeps:
            chain.append([*parameters[:-2], 1 / precisions[0], precisions[1]])
            mean_sum += np.asarray(mean)
    return np.array(chain), np.fft.irfft2(mean_sum / len(chain), shape, norm="ortho") + task.observed.mean()


def restore(task: Task) -> Outcome:
    """Average the image and the parameters over the chain."""
    chain, image = sample(task, QUICK_SWEEPS if task.quick else SWEEPS)
    average = chain.mean(axis=0)
    # Rounding can carry an average just past the edge that the chain sat on.
    alpha, (sigma2, theta) = np.clip(average[:-2], task.lower, task.upper), average[-2:]
    return Outcome(image, kernel_at(task, alpha), alpha, float(sigma2), float(theta))
