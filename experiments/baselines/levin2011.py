"""Levin, Weiss, Durand and Freeman (2011): maximum marginal likelihood by variational EM.

The unknowns are the two derivative images, taken as independent, with a mixture of Gaussians on each pixel.
Their posterior is approximated by independent Gaussians. A sparse deconvolution then gives the image.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array

from experiments.baselines.filters import DIFFERENCES, noise_variance
from experiments.baselines.interface import Outcome, Task
from experiments.baselines.kernel_fit import Misfit, expected_misfit, fit_alpha, kernel_at
from experiments.baselines.sparse import SparsePrior, first_iterate, sparse_round
from sapg_jax.model.fourier import frequencies, power, to_image, to_spectrum, transfer_function

MIXTURE_WEIGHTS = np.array([0.46, 0.41, 0.13])
MIXTURE_PRECISIONS = np.array([2.2, 9.0, 36.0]) ** -2
"""A fit to the derivatives of scikit-image's pictures, with the two narrow components widened.

The fitted deviations, 1.4 and 8.1 grey levels, make the kernel too wide; 3 and 10 make it too narrow.
"""
ANNEALING = 1.15 ** (2 * np.arange(10, -1, -1))
"""The authors' factors on the noise variance: the first iterations see only the strong edges."""
SETTLING = 20
"""Further iterations at the last factor."""
CG_STEPS = 8
"""Few are needed, since each solve starts from the last."""
NOISE_FACTOR = 2.0
"""A difference of two pixels has twice their noise variance."""

EXPONENT = 0.8
_TAP = 0.25 ** (1 / EXPONENT)
"""Gives the second derivatives a quarter of the weight of the first, as the authors do."""
IMAGE_PRIOR = SparsePrior(
    (
        *DIFFERENCES,
        ((_TAP, -2 * _TAP, _TAP),),
        ((_TAP,), (-2 * _TAP,), (_TAP,)),
        ((0, 0, 0), (0, _TAP, -_TAP), (0, -_TAP, _TAP)),
    ),
    EXPONENT,
    joint=False,
    floor=2.55,
    knee=10.0,
)
IMAGE_WEIGHT = 0.05
"""The weight of that prior, per unit of noise variance."""
IMAGE_ROUNDS, IMAGE_STEPS = 4, 10
QUICK_STEPS = 2


class Posterior(NamedTuple):
    """The mean and variance of each derivative."""

    mean: Array
    variance: Array


def _expected_precision(second_moment: Array) -> Array:
    """Average the mixture's precisions over each pixel's responsibilities, given E[x²]."""
    # Odds against the widest component never overflow.
    excesses = MIXTURE_PRECISIONS - MIXTURE_PRECISIONS.min()
    heights = MIXTURE_WEIGHTS * np.sqrt(MIXTURE_PRECISIONS)
    odds = [heights[j] * jnp.exp(-excess * second_moment / 2) for j, excess in enumerate(excesses)]
    return jnp.asarray(sum(MIXTURE_PRECISIONS[j] * share for j, share in enumerate(odds)) / sum(odds))


@jax.jit
def e_step(data: Array, kernel: Array, noise: float, posterior: Posterior) -> tuple[Posterior, Misfit]:
    """Update the responsibilities, the means and the variances. Also return the misfit for the M step."""
    shape = posterior.mean.shape[1:]
    blur = transfer_function(kernel, frequencies(shape))
    prior_precision = _expected_precision(posterior.mean**2 + posterior.variance)

    def solve(data: Array, prior_precision: Array, guess: Array) -> Array:
        def precision(values: Array) -> Array:
            return to_image(power(blur) / noise * to_spectrum(values), shape) + prior_precision * values

        return cg(precision, to_image(jnp.conj(blur) * data / noise, shape), guess, maxiter=CG_STEPS)[0]

    mean = jax.vmap(solve)(data, prior_precision, posterior.mean)
    variance = 1 / (jnp.sum(kernel**2) / noise + prior_precision)
    # With a periodic boundary, a diagonal covariance enters the misfit through its average alone.
    spread = jnp.sum(jnp.mean(variance, axis=(1, 2)))
    misfit = expected_misfit(data, jax.vmap(to_spectrum)(mean), spread, blur, shape, len(kernel))
    return Posterior(mean, variance), misfit


def estimate_alpha(task: Task, derivatives: np.ndarray, noise: float) -> np.ndarray:
    """Run EM on derivative images with white noise of variance `noise`."""
    data, alpha = jax.device_put(np.fft.rfft2(derivatives, norm="ortho")), np.array(task.start, dtype=float)
    # Knowing nothing yet, each derivative has the variance of the widest component.
    posterior = Posterior(*jax.device_put((derivatives, np.full_like(derivatives, 1 / MIXTURE_PRECISIONS.min()))))
    for factor in ANNEALING[:QUICK_STEPS] if task.quick else np.concatenate([ANNEALING, np.ones(SETTLING)]):
        posterior, misfit = e_step(data, kernel_at(task, alpha), float(factor * noise), posterior)
        alpha = fit_alpha(task, alpha, misfit)
    return alpha


def restore(task: Task) -> Outcome:
    """Estimate α from the derivatives, then deconvolve."""
    observed, sigma2 = task.observed, noise_variance(task.observed)
    derivatives = np.stack([observed - np.roll(observed, 1, axis) for axis in (0, 1)])
    alpha = estimate_alpha(task, derivatives, NOISE_FACTOR * sigma2)
    data, kernel = jax.device_put(np.fft.rfft2(observed, norm="ortho")), kernel_at(task, alpha)
    iterate = first_iterate(observed, IMAGE_PRIOR)
    for _ in range(1 if task.quick else IMAGE_ROUNDS):
        iterate = sparse_round(data, kernel, IMAGE_WEIGHT * sigma2, iterate, IMAGE_STEPS, IMAGE_PRIOR)
    return Outcome(np.asarray(iterate.image), kernel, alpha)
