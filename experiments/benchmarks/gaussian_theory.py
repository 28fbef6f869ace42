"""What each sampler's stationary law is when the posterior is Gaussian, step bias included, in NumPy."""

from typing import NamedTuple

import numpy as np
from scipy.special import eval_chebyt, eval_chebyu

from sapg_jax import Model
from sapg_jax.model import Posterior, observe
from sapg_jax.samplers import Sampler, latent_myula, latent_skrock, myula, skrock, whitened

SIDE, THETA, SIGMA2, ALPHA = 16, 0.3, 1.5, (0.9, 0.7)
SMOOTHING, RELAXATION, STAGES, DAMPING = 0.5, 1.0, 4, 0.05
EULER_STEP, CHEBYSHEV_STEP = 0.3, 5.0

SAMPLERS: dict[str, Sampler] = {
    "myula": myula(EULER_STEP, SMOOTHING),
    "skrock": skrock(STAGES, CHEBYSHEV_STEP, SMOOTHING),
    "latent_myula": latent_myula(RELAXATION, EULER_STEP, SMOOTHING),
    "latent_skrock": latent_skrock(RELAXATION, STAGES, CHEBYSHEV_STEP, SMOOTHING),
    "whitened": whitened(),
}


class Law(NamedTuple):
    """The mean image, and the variance of a pixel."""

    mean: np.ndarray
    variance: float


def gaussian_posterior() -> Posterior:
    model = Model("gaussian", 5, "quadratic")
    observed = 3 * np.random.default_rng(0).standard_normal((SIDE, SIDE))
    return Posterior(model, observe(observed), model.parameters(THETA, SIGMA2, ALPHA))


def _chebyshev_variance(precision: np.ndarray) -> np.ndarray:
    """A step maps x to R₁ x + √(2δ) R₂ ξ, with R₁ and R₂ SK-ROCK's stability polynomials."""
    omega_0 = 1 + DAMPING / STAGES**2
    omega_1 = eval_chebyt(STAGES, omega_0) / (STAGES * eval_chebyu(STAGES - 1, omega_0))
    shift = -omega_1 * CHEBYSHEV_STEP * precision
    first = eval_chebyt(STAGES, omega_0 + shift) / eval_chebyt(STAGES, omega_0)
    second = eval_chebyu(STAGES - 1, omega_0 + shift) / eval_chebyu(STAGES - 1, omega_0) * (1 + shift / 2)
    return 2 * CHEBYSHEV_STEP * second**2 / (1 - first**2)


def stationary_law(name: str, posterior: Posterior) -> Law:
    """Give the law of one of `SAMPLERS`. That of ``"whitened"`` is the exact posterior."""
    kernel = np.asarray(posterior.model.kernel(posterior.parameters), dtype=float)
    transfer = np.fft.fft2(np.roll(np.pad(kernel, (0, SIDE - len(kernel))), (-2, -2), (0, 1))).real
    data = np.fft.fft2(np.asarray(posterior.observation.image, dtype=float))
    along = 4 * np.sin(np.pi * np.fft.fftfreq(SIDE)) ** 2
    prior = THETA * np.add.outer(along, along)
    prior = prior if name == "whitened" else prior / (1 + SMOOTHING * prior)
    noise = SIGMA2 + RELAXATION * transfer**2 * name.startswith("latent")
    precision = transfer**2 / noise + prior
    mean = transfer * data / noise / precision
    if name.endswith("skrock"):
        variance = _chebyshev_variance(precision)
    else:
        variance = 1 / (precision * (1 - EULER_STEP * precision / 2 * name.endswith("myula")))
    if name.startswith("latent"):
        given = 1 / (transfer**2 / SIGMA2 + 1 / RELAXATION)
        mean = given * (transfer * data / SIGMA2 + mean / RELAXATION)
        variance = given + (given / RELAXATION) ** 2 * variance
    return Law(np.fft.ifft2(mean).real, float(variance.mean()))
