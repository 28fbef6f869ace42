"""Each part of the core on a line and on a volume, against dense algebra."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage, optimize, stats

from experiments.simulated.specimens import OPTICS
from sapg_jax import InputError, Model, estimate, restore
from sapg_jax.inference import admm, salsa, sample, summarise
from sapg_jax.model import Posterior, blur_family, convolve, observe, to_image, to_spectrum, total_variation
from sapg_jax.model.fourier import frequencies, power, total
from sapg_jax.model.priors.filter import TERMS, basis
from sapg_jax.samplers import latent_myula, myula, whitened
from sapg_jax.samplers.noise import normal, white_spectrum
from tests.examples import KEY, WRAPPED

SHAPES = [(24,), (4, 5, 6)]
RANDOM = np.random.default_rng(0)


def dense(operator, shape):
    return np.stack([np.ravel(operator(unit)) for unit in np.eye(math.prod(shape)).reshape(-1, *shape)], axis=1)


def differences(shape):
    return [dense(lambda x, axis=axis: np.roll(x, -1, axis) - x, shape) for axis in range(len(shape))]


@pytest.mark.parametrize("shape", [(9,), (8,), (4, 9, 8), (4, 8, 9), (1, 6)])
def test_the_fourier_helpers(shape):
    image, kernel = RANDOM.standard_normal(shape), RANDOM.random((3,) * len(shape))
    assert total(power(to_spectrum(image)), shape) == pytest.approx(np.sum(image**2), rel=1e-5)
    np.testing.assert_allclose(convolve(image, kernel), ndimage.convolve(image, kernel, mode="wrap"), atol=1e-4)
    for term in basis(frequencies(shape), TERMS) if len(shape) != 2 else ():
        assert abs(total(term, shape)) < 1e-3


@pytest.mark.parametrize("shape", [(7,), (3, 4, 4), (4, 3, 5)])
@pytest.mark.parametrize("draw", [normal, lambda key, shape: to_image(white_spectrum(key, shape), shape)])
def test_the_samplers_noise_is_white(shape, draw):
    draws = jax.jit(jax.vmap(lambda key: draw(key, shape).ravel()))(jax.random.split(KEY, 8000))
    np.testing.assert_allclose(np.cov(np.transpose(draws)), np.eye(math.prod(shape)), atol=0.06)


@pytest.mark.parametrize("shape", SHAPES)
def test_total_variation_counts_every_axis(shape):
    image, prior, parts = RANDOM.standard_normal(shape), total_variation(2000), np.array(differences(shape))

    def value(x):
        return np.sqrt(np.sum((parts @ x.ravel()) ** 2, axis=0) + 1e-8).sum()

    assert prior.value(image) == pytest.approx(value(image), rel=1e-5) and prior.dimension(shape) == image.size - 1
    best = optimize.minimize(lambda x: 0.2 * value(x) + np.sum((x - image.ravel()) ** 2) / 2, image.ravel()).x
    np.testing.assert_allclose(np.ravel(jax.jit(prior.prox)(image, 0.2, prior.init_dual(image))[0]), best, atol=5e-3)


@cache
def gaussian_case(shape):
    """Give a posterior with missing pixels, and its exact mean and standard deviations."""
    model, generator = Model("gaussian", 3, "quadratic"), np.random.default_rng(1)
    parameters = model.parameters(0.5, 0.3, [1.5, 1.0, 2.0][: len(shape)])
    data, weight = 3 * generator.standard_normal(shape), 1.0 * (generator.random(shape) > 0.2)
    blur = dense(lambda x: ndimage.convolve(x, np.asarray(model.kernel(parameters)), mode="wrap"), shape)
    covariance = np.linalg.inv(blur.T * weight.ravel() @ blur / 0.3 + 0.5 * sum(d.T @ d for d in differences(shape)))
    mean = covariance @ blur.T @ (weight * data).ravel() / 0.3
    return Posterior(model, observe(data, weight=weight), parameters), mean, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sampler", [whitened(), myula(0.02, 0.02)], ids=["whitened", "myula"])
def test_a_sampler_draws_from_the_posterior(shape, sampler):
    posterior, mean, std = gaussian_case(shape)
    found = summarise(KEY, sampler, posterior, 6000, burn_in=100, thinning=1 if sampler == whitened() else 15)
    assert np.std((np.ravel(found.mean) - mean) / std) < 0.08
    np.testing.assert_allclose(np.ravel(found.std), std, rtol=0.12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solver", [admm, salsa])
def test_a_solver_finds_the_mode_of_the_log_density(shape, solver):
    posterior, mean, _ = gaussian_case(shape)
    np.testing.assert_allclose(np.ravel(solver(posterior, 600)), mean, atol=0.01)
    np.testing.assert_allclose(jax.grad(posterior.log_density)(jnp.asarray(mean).reshape(shape)), 0, atol=1e-3)


def counted(prior="quadratic"):
    model, generator = Model("gaussian", 5, prior, "poisson"), np.random.default_rng(0)
    counts = generator.poisson(np.repeat([4, 30, 12], 8)).astype(float)
    return Posterior(model, observe(counts), model.parameters(0.05, 1e-6, [1.0], colour=[1.0, 0.0])), counts


def test_the_poisson_likelihood_is_poissons():
    (posterior, counts), levels = counted(), 10 + 8 * RANDOM.random((2, 24))
    blur = dense(
        lambda x: ndimage.convolve(x, np.asarray(posterior.model.kernel(posterior.parameters)), mode="wrap"), (24,)
    )
    ours = [posterior.negative_log_likelihood(to_spectrum(level)) for level in levels]
    # The dark is given the variance of a tenth of a photon, which shifts the counts and the levels by as much.
    theirs = [-stats.gamma.logpdf(blur @ level + 0.1, counts + 1.1).sum() for level in levels]
    assert ours[0] - ours[1] == pytest.approx(theirs[0] - theirs[1], rel=1e-3)
    slope = jax.grad(lambda x: posterior.negative_log_likelihood(to_spectrum(x)))(levels[0])
    np.testing.assert_allclose(posterior.likelihood_gradient(to_spectrum(levels[0])), slope, atol=1e-4)


def test_solvers_and_samplers_honour_the_poisson_likelihood():
    posterior, _ = counted()
    mode = admm(posterior, 200)
    np.testing.assert_allclose(jax.grad(posterior.log_density)(mode), 0, atol=5e-3)
    fast, slow = (
        summarise(KEY, sampler, posterior, 4000, thinning=thinning, start=mode)
        for sampler, thinning in ((whitened(), 1), (myula(0.1, 0.1), 100))
    )
    np.testing.assert_allclose(fast.mean, slow.mean, atol=0.35)
    np.testing.assert_allclose(fast.std, slow.std, rtol=0.12)
    assert fast.std[12] > 1.4 * fast.std[4]
    with pytest.raises(InputError, match="Gaussian noise"):
        sample(KEY, latent_myula(1.0), posterior)


@pytest.mark.slow
def test_one_row_and_a_line_give_the_width_along_them():
    random = np.random.default_rng(0)
    steps = np.repeat(random.standard_normal(64), 32)
    line = ndimage.gaussian_filter1d(steps, 2.0, mode="wrap") + 0.02 * random.standard_normal(len(steps))
    for image, boundary in ((line, "open"), (line[None], "periodic")):
        fit = jax.jit(estimate, static_argnames="boundary")(KEY, image, Model("gaussian", 15, "tv"), boundary=boundary)
        assert fit.parameters.alpha[0] == pytest.approx(0.5, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["white", "poisson"])
def test_volumes_are_estimated_and_restored_under_jit_and_vmap(noise):
    generator, model = np.random.default_rng(0), Model("gaussian", 9, noise=noise)
    sharp = 40 + 400 * (
        ndimage.gaussian_filter(generator.standard_normal((2, 16, 32, 32)), (0, 2, 3, 3), mode="wrap") > 0.02
    )
    clean = ndimage.gaussian_filter(1.0 * sharp, (0, 1.5, 1.2, 1.0), mode="wrap")
    observed = generator.poisson(clean) if noise == "poisson" else clean + 10 * generator.standard_normal(clean.shape)

    @jax.jit
    @jax.vmap
    def solve(volume):
        fit = estimate(KEY, volume, model, boundary="periodic")
        return fit, restore(volume, model, fit.parameters, boundary="periodic")

    fits, images = solve(observed)
    errors = fits.parameters.alpha * np.array([[1.0, 1.2, 1.5]]) - 1
    if noise == "white":
        assert np.abs(1 / (1 + errors) - 1).max() < 0.15
    else:
        # The prior widens the blur of a scene with two levels, by as much as the standard errors allow for.
        shares = fits.standard_errors.alpha / fits.parameters.alpha
        assert (np.abs(errors) < 2 * shares).all() and shares.max() < 0.2
        np.testing.assert_allclose(fits.parameters.beta[:, -2], 1, rtol=0.15)
    assert fits.kernel.shape == (2, 9, 9, 9) and np.std(images - sharp) < 0.75 * np.std(observed - sharp)


@pytest.mark.slow
def test_a_microscopes_aperture_is_found():
    family, generator = blur_family("confocal", shape=(9, 9, 9), optics=OPTICS), np.random.default_rng(0)
    sharp = 100.0 * (ndimage.gaussian_filter(generator.standard_normal((16, 32, 32)), 2, mode="wrap") > 0.02)
    truth, model = [0.75 * OPTICS["na"], 0.0, 0.0], Model(family, 9, "tv")
    observed = convolve(sharp, family.kernel(truth, 9)) + generator.standard_normal(sharp.shape)
    fit = jax.jit(lambda volume: estimate(KEY, volume, model, boundary="periodic"))(observed)
    assert (
        np.abs(fit.kernel - family.kernel(truth, 9)).sum()
        < np.abs(family.kernel([OPTICS["na"], 0, 0], 9) - family.kernel(truth, 9)).sum() / 2
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: estimate(KEY, np.ones((8, 8, 8)), Model("disc", 5)), "have 2 axes"),
        (lambda: estimate(KEY, np.dstack([WRAPPED] * 3), Model("gaussian", 5)), "jax.vmap"),
        (lambda: blur_family("widefield", shape=(9, 9, 9)), "needs na"),
        (lambda: blur_family("confocal", optics=OPTICS), "shape of its kernels"),
        (
            lambda: restore(np.ones(30), m := Model("gaussian", 5), m.parameters(1, 1, [1]), restorer="learned"),
            "planes",
        ),
    ],
)
def test_what_does_not_fit_the_images_axes_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
