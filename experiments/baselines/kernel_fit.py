"""The kernel step of the alternating methods: least squares, held to a parametric family."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import minimize

from experiments.baselines.filters import at_lags
from experiments.baselines.interface import Task
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.fourier import Shape, power


class Misfit(NamedTuple):
    """E‖y − (h + δ) ∗ x‖² per pixel, as δᵀAδ − 2bᵀδ plus a constant.

    Expanding about the current kernel h keeps the small differences that float32 would lose about zero.
    """

    autocorrelation: Array
    """Of the image, at every lag between two pixels of the kernel: the entries of A."""
    correlation: Array
    """Of the residual with the image, on the kernel's support: b."""


def expected_misfit(
    data: Array, mean: Array, variance: Array | float, blur: Array, shape: Shape, support: int
) -> Misfit:
    """Expand the misfit for a random image with a circulant covariance.

    `data` and `mean` are spectra with a leading axis of channels, `variance` holds the eigenvalues of the
    covariances summed over the channels, and `blur` is the current transfer function.
    """
    energy = jnp.sum(power(mean), axis=0) + variance
    cross = jnp.sum(jnp.conj(mean) * (data - blur[None] * mean), axis=0) - variance * blur
    # Every kernel sums to 1, so the mean level says nothing about α, and it would swamp the rest.
    return Misfit(
        at_lags(energy.at[0, 0].set(0), shape, support - 1),
        at_lags(cross.at[0, 0].set(0), shape, support // 2),
    )


@partial(jax.jit, static_argnames=("family", "support"))
def _kernel_and_jacobian(alpha: Array, family: BlurFamily, support: int) -> tuple[Array, Array]:
    return family.kernel(alpha, support), jax.jacfwd(family.kernel)(alpha, support)


def kernel_and_jacobian(task: Task, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the task's kernel at `alpha`, and its derivatives along the last axis.

    Nothing else is compiled for a family, so the methods' steps serve every family alike.
    """
    kernel, jacobian = _kernel_and_jacobian(alpha, task.family, task.support)
    return np.asarray(kernel), np.asarray(jacobian)


def kernel_at(task: Task, alpha: np.ndarray) -> np.ndarray:
    """Give the task's kernel at `alpha`."""
    return kernel_and_jacobian(task, alpha)[0]


def fit_alpha(task: Task, alpha: np.ndarray, misfit: Misfit) -> np.ndarray:
    """Minimise over the box a misfit that was expanded about the kernel at `alpha`."""
    rows, columns = np.indices((task.support, task.support)).reshape(2, -1)
    centre = task.support - 1
    autocorrelation, correlation = (np.asarray(part, dtype=float) for part in misfit)
    gram = autocorrelation[centre + rows[:, None] - rows, centre + columns[:, None] - columns]
    current = kernel_at(task, alpha).astype(float)

    def cost(candidate: np.ndarray) -> tuple[float, np.ndarray]:
        kernel, jacobian = kernel_and_jacobian(task, candidate)
        change = (kernel - current).ravel()
        slope = gram @ change - correlation.ravel()
        return float(change @ (slope - correlation.ravel())), 2 * slope @ jacobian.reshape(change.size, -1)

    return minimize(cost, alpha, jac=True, method="L-BFGS-B", bounds=task.box).x
