"""Blur families, priors, and the posterior that they make with an observation."""

from sapg_jax.model.blurs.builtin import blur_family
from sapg_jax.model.blurs.family import BlurFamily, custom_family
from sapg_jax.model.boundary import observe
from sapg_jax.model.fourier import convolve, to_image, to_spectrum
from sapg_jax.model.noise.noise import Noise
from sapg_jax.model.noise.poisson import photon_weights
from sapg_jax.model.posterior import Box, Model, Observation, Parameters, Posterior
from sapg_jax.model.priors.builtin import l1, power_norm, quadratic
from sapg_jax.model.priors.denoiser import denoiser_prior
from sapg_jax.model.priors.prior import Prior, custom_prior
from sapg_jax.model.priors.variation import (
    adaptive_total_variation,
    anisotropic_total_variation,
    huber_total_variation,
    total_variation,
)

__all__ = [
    "BlurFamily",
    "Box",
    "Model",
    "Noise",
    "Observation",
    "Parameters",
    "Posterior",
    "Prior",
    "adaptive_total_variation",
    "anisotropic_total_variation",
    "blur_family",
    "convolve",
    "custom_family",
    "custom_prior",
    "denoiser_prior",
    "huber_total_variation",
    "l1",
    "observe",
    "photon_weights",
    "power_norm",
    "quadratic",
    "to_image",
    "to_spectrum",
    "total_variation",
]
