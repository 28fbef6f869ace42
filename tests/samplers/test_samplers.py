import jax
import numpy as np
import pytest
from scipy import stats

from experiments.benchmarks.gaussian_theory import SAMPLERS, SIDE, SIGMA2, THETA, gaussian_posterior, stationary_law
from sapg_jax import InputError
from sapg_jax.inference import summarise
from sapg_jax.model import Posterior, observe, to_image
from sapg_jax.samplers import myula, whitened
from sapg_jax.samplers.noise import normal, white_spectrum
from tests.examples import KEY, blur_matrix, difference_matrices


def dense_law(posterior, weight):
    blur = blur_matrix(posterior.model.kernel(posterior.parameters), (SIDE, SIDE))
    prior = THETA * sum(matrix.T @ matrix for matrix in difference_matrices((SIDE, SIDE)))
    covariance = np.linalg.inv(blur.T * weight.ravel() @ blur / SIGMA2 + prior)
    mean = covariance @ blur.T @ np.ravel(weight * posterior.observation.image) / SIGMA2
    return mean.reshape(SIDE, SIDE), np.diag(covariance).reshape(SIDE, SIDE)


def test_the_theory_agrees_with_dense_algebra():
    posterior = gaussian_posterior()
    mean, variance = dense_law(posterior, np.ones((SIDE, SIDE)))
    law = stationary_law("whitened", posterior)
    np.testing.assert_allclose(law.mean, mean, atol=1e-5)
    np.testing.assert_allclose(variance, law.variance, rtol=1e-5)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_sampler_gives_the_known_mean_and_variance(name):
    posterior = gaussian_posterior()
    law, summary = (
        stationary_law(name, posterior),
        summarise(KEY, SAMPLERS[name], posterior, 20_000, burn_in=200),
    )
    assert np.sqrt(np.mean((summary.mean - law.mean) ** 2) / law.variance) < 0.04
    assert np.mean(summary.std**2) == pytest.approx(law.variance, rel=0.01)


def test_missing_and_noisier_pixels_give_the_dense_posterior():
    plain, weight = gaussian_posterior(), np.ones((SIDE, SIDE))
    weight[3:7, 2:9], weight[10:] = 0, 0.3
    posterior = Posterior(plain.model, observe(plain.observation.image, weight=weight), plain.parameters)
    mean, variance = dense_law(posterior, weight)
    summary = summarise(KEY, whitened(), posterior, 30_000, burn_in=200)
    assert np.abs((summary.mean - mean) / np.sqrt(variance)).max() < 0.15
    np.testing.assert_allclose(summary.std**2, variance, rtol=0.12)
    with pytest.raises(InputError, match="periodic"):
        SAMPLERS["latent_myula"].init(KEY, posterior)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_step_compiles_once(name):
    posterior, traces = gaussian_posterior(), []

    @jax.jit
    def step(key, state, posterior):
        traces.append(None)
        return SAMPLERS[name].step(key, state, posterior)

    state = SAMPLERS[name].init(KEY, posterior)
    for factor in (1, 2, 3):
        moved = Posterior(
            posterior.model,
            posterior.observation,
            jax.tree.map(lambda a, f=factor: f * a, posterior.parameters),
        )
        state = step(KEY, state, moved)
    assert len(traces) == 1


def test_a_summary_reports_a_chain_that_diverged():
    assert not summarise(KEY, myula(step_size=50.0), gaussian_posterior(), 200).finite


@pytest.mark.parametrize("shape", [(64, 48), (63, 49)])
@pytest.mark.parametrize("draw", [normal, lambda key, shape: to_image(white_spectrum(key, shape), shape)])
def test_the_noise_is_white_and_normal_in_space_and_across_keys(draw, shape):
    noise = np.asarray(jax.jit(jax.vmap(lambda step: draw(jax.random.fold_in(KEY, step), shape)))(np.arange(64)), float)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    correlation = np.fft.ifftn(np.abs(np.fft.fftn(noise)) ** 2).real.ravel() / noise.size
    assert correlation[0] == pytest.approx(1, abs=0.015)
    assert np.abs(correlation[1:]).max() < 6.5 / np.sqrt(noise.size)
