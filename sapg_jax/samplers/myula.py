"""The Moreau-Yosida unadjusted Langevin algorithm, the paper's sampler."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from sapg_jax.model.fourier import to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.same import same_for_equal
from sapg_jax.samplers.noise import normal
from sapg_jax.samplers.sampler import Sampler
from sapg_jax.samplers.stand_in import prior_spread, stand_in_mean

STEP_FRACTION = 0.98
"""The share of 1 / (L + 1/λ) that the paper takes as its step γ."""
SMOOTHING_PER_NOISE = 5.0
LARGEST_SMOOTHING = 2.0
"""The paper's λ = min(5/L, 2). The cap assumes pixels from 0 to 255."""


class MyulaState(NamedTuple):
    """The current sample, its spectrum, the warm start of the proximal operator, and the count for schedules."""

    image: Float[Array, "h w"]
    spectrum: Complex[Array, "h half"]
    dual: Any
    count: Int[Array, ""]

    def at(self, spectrum: Array, posterior: Posterior) -> "MyulaState":
        """Move the chain to another sample."""
        return self._replace(image=to_image(spectrum, posterior.shape), spectrum=spectrum)


def init(key: PRNGKeyArray, posterior: Posterior) -> MyulaState:
    """Start the chain at the observed image, or at a linear restoration if the data are no image."""
    image, spectrum, _ = posterior.observation
    if not spectrum.size:
        spectrum = prior_spread(posterior.prior_precision()) * stand_in_mean(posterior)[1]
        image = to_image(spectrum, posterior.shape)
    return MyulaState(image, spectrum, posterior.model.prior.init_dual(image), jnp.zeros((), jnp.int32))


def envelope(
    posterior: Posterior, smoothing: ArrayLike | None, lipschitz: ArrayLike | None
) -> tuple[ArrayLike, ArrayLike]:
    """Give λ, and the Lipschitz constant L + 1/λ of the drift. L follows σ² unless it is given."""
    lipschitz = posterior.lipschitz() if lipschitz is None else lipschitz
    if smoothing is None:
        smoothing = SMOOTHING_PER_NOISE / jnp.maximum(lipschitz, SMOOTHING_PER_NOISE / LARGEST_SMOOTHING)
    return smoothing, lipschitz + 1 / smoothing


def drift(image: Array, spectrum: Array, dual: Any, posterior: Posterior, smoothing: ArrayLike) -> tuple[Array, Any]:
    """Give the gradient of the smoothed negative log posterior, and the prox's next warm start."""
    nearest, dual = posterior.prox(image, smoothing, dual)
    return posterior.likelihood_gradient(spectrum) + (image - nearest) / smoothing, dual


@same_for_equal
def myula(
    step_size: ArrayLike | Callable[[Array], ArrayLike] | None = None,
    smoothing: ArrayLike | None = None,
    lipschitz: ArrayLike | None = None,
) -> Sampler:
    """Make the Moreau-Yosida unadjusted Langevin algorithm (MYULA) of [1]_.

    It replaces the prior by its Moreau envelope, which is smooth, and takes Euler steps of the Langevin diffusion.
    The samples have a bias that shrinks with γ and λ. The defaults follow the guidelines of [2]_.

    Parameters
    ----------
    step_size
        The step γ, or an optax schedule for it. Inside the SAPG loop, a schedule's argument is the number of
        parameter updates made so far. The default is 0.98 / (L + 1/λ).
    smoothing
        The smoothing parameter λ of the Moreau envelope. The default is min(5/L, 2).
    lipschitz
        The Lipschitz constant L of the likelihood's gradient. The default is ‖H‖² / σ² at the current σ²,
        which keeps the chain stable as σ² changes.

    Returns
    -------
    Sampler
        Its chain starts at the observed image, and its state holds the sample as ``image`` and ``spectrum``.

    References
    ----------
    .. [1] A. Durmus, É. Moulines and M. Pereyra, "Efficient Bayesian computation by proximal Markov chain Monte
       Carlo: when Langevin meets Moreau", SIAM Journal on Imaging Sciences 11(1), 473-506, 2018.
    .. [2] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.
    """

    def step(key: PRNGKeyArray, state: MyulaState, posterior: Posterior) -> MyulaState:
        width, stiffness = envelope(posterior, smoothing, lipschitz)
        if step_size is None:
            gamma = STEP_FRACTION / stiffness
        else:
            gamma = step_size(state.count) if callable(step_size) else step_size
        slope, dual = drift(state.image, state.spectrum, state.dual, posterior, width)
        image = state.image - gamma * slope + jnp.sqrt(2 * gamma) * normal(key, posterior.shape)
        return MyulaState(image, to_spectrum(image), dual, state.count + 1)

    return Sampler(init, step)
