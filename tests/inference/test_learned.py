"""The denoiser and the learned restorer as pure functions."""

from functools import partial
from importlib.resources import files

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from sapg_jax import Model, restore
from sapg_jax.inference import denoise, summarise
from sapg_jax.model import Posterior, denoiser_prior, observe
from sapg_jax.samplers import myula
from tests.examples import ALPHA, KEY, SHARP, WRAPPED, WRAPPED_SIGMA2, psnr

NOISY = SHARP + 20 * np.random.default_rng(0).standard_normal(SHARP.shape)
compiled_denoise = jax.jit(denoise)


def test_the_weights_are_small():
    assert len(files("sapg_jax.restorers.learned").joinpath("denoiser.npz").read_bytes()) < 3e6


def test_the_denoiser_beats_total_variation_at_its_best_weight():
    best = max(psnr(denoise_tv_chambolle(NOISY, weight)) for weight in (8, 11, 15, 20))
    assert psnr(compiled_denoise(NOISY, 20.0)) > best + 0.5


def test_the_denoiser_does_not_depend_on_units():
    scaled = compiled_denoise(NOISY / 1000 + 3, 0.02)
    np.testing.assert_allclose((scaled - 3) * 1000, compiled_denoise(NOISY, 20.0), atol=0.05)


def test_the_learned_restorer_works_under_jit_and_vmap():
    model = Model("gaussian", 7, "tv")
    at = partial(restore, model=model, parameters=model.parameters(0.03, WRAPPED_SIGMA2, ALPHA), boundary="periodic")
    shifted = np.roll(WRAPPED, (8, 16), (0, 1))
    first, second = jax.jit(jax.vmap(partial(at, restorer="learned")))(jnp.stack([WRAPPED, shifted]))
    np.testing.assert_allclose(np.roll(first, (8, 16), (0, 1)), second, atol=0.1)
    assert psnr(first) > psnr(jax.jit(at)(WRAPPED)) + 0.6


def test_myula_under_a_linear_denoiser_draws_from_the_gaussian_that_it_implies():
    def shrink(image, sigma):
        return image.mean() + (image - image.mean()) / 1.25

    smoothing, data = 0.5, 3 * jax.random.normal(KEY, (32, 32))
    model = Model("none", 1, denoiser_prior(shrink))
    posterior = Posterior(model, observe(data), model.parameters(1.0, 1.0, []))
    mean = summarise(KEY, myula(smoothing=smoothing), posterior).mean
    precision = (1 - 1 / 1.25) / smoothing
    slope = np.polyfit(np.ravel(data), np.ravel(mean), 1)[0]
    assert slope == pytest.approx(1 / (1 + precision), abs=0.01)
