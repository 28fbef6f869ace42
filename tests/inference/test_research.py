"""A status that can be trusted, and what a researcher builds with the parts."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from sapg_jax import InputError, Model, PaperSettings, deconvolve, estimate, restore
from sapg_jax.inference import default_box, denoise, fast_algorithm, paper_algorithm, sample, sweep
from sapg_jax.model import Posterior, custom_prior, denoiser_prior, huber_total_variation, observe
from sapg_jax.samplers import latent_myula, myula, skrock, whitened
from tests.examples import ALPHA, KEY, SHARP, WRAPPED, WRAPPED_SIGMA2, gaussian_kernel, periodic_estimate

TV = Model("gaussian", 7, "tv")
SMALL = WRAPPED[40:72, 40:72]
POSTERIOR = Posterior(TV, observe(SMALL), TV.parameters(0.03, WRAPPED_SIGMA2, ALPHA))


@pytest.mark.slow
def test_three_pixels_in_four_may_be_missing_whatever_lies_under_them():
    weight = np.kron(np.ones((64, 64)), [[1.0, 0.0], [0.0, 0.0]])
    repeated = np.kron(WRAPPED[::2, ::2], np.ones((2, 2)))
    solve = jax.jit(partial(estimate, model=TV, boundary="periodic", weight=weight))
    fits = [solve(KEY, np.where(weight > 0, WRAPPED, hidden)) for hidden in (repeated, np.nan)]
    assert fits[0].converged and fits[0].parameters.alpha.tolist() == pytest.approx(ALPHA, rel=0.08)
    np.testing.assert_array_equal(fits[0].trace.alpha, fits[1].trace.alpha)
    images = [
        restore(one, TV, fits[0].parameters, weight=weight) for one in (repeated, np.where(weight, WRAPPED, np.nan))
    ]
    np.testing.assert_allclose(*images, atol=1e-3)


@pytest.mark.slow
def test_theta_settles_under_a_denoiser():
    fit = periodic_estimate(KEY, WRAPPED, Model("gaussian", 7, denoiser_prior(denoise)))
    assert fit.converged and np.abs(np.diff(np.log(fit.trace.theta[: fit.iterations])))[-6:].max() < 0.03


def test_an_oscillation_is_not_convergence():
    def swing(gradient, sign, parameters):
        return optax.tree.zeros_like(gradient)._replace(theta=sign * 0.005), -sign

    algorithm = replace(fast_algorithm(TV, 30), optimizer=optax.GradientTransformation(lambda _: jnp.ones(()), swing))
    fit = periodic_estimate(KEY, SMALL, TV, start=POSTERIOR.parameters, algorithm=algorithm)
    assert not fit.converged and np.isnan(fit.standard_errors.alpha).all()


@pytest.mark.slow
def test_estimate_and_deconvolve_give_one_standard_error_and_none_for_what_is_held():
    box = default_box(TV, WRAPPED.var())
    box = type(box)(*(end._replace(sigma2=jnp.asarray(WRAPPED_SIGMA2, float)) for end in box))
    errors = periodic_estimate(KEY, WRAPPED, TV, box=box).standard_errors
    result = deconvolve(WRAPPED, prior="tv", boundary="periodic", support=7, noise="white", sigma2=WRAPPED_SIGMA2)
    assert errors.alpha.tolist() == pytest.approx(
        [result.standard_errors[name] for name in result.alpha_names], rel=0.1
    )
    assert errors.sigma2 == 0


@pytest.mark.slow
def test_a_smooth_prior_needs_no_prox():
    def value(x):
        return sum(jnp.sum((jnp.roll(x, 1, axis) - x) ** 2) for axis in (0, 1)) / 2

    own, built_in = Model("gaussian", 7, custom_prior(value, degree=2)), Model("gaussian", 7, "quadratic")
    ours, theirs = (periodic_estimate(KEY, WRAPPED, model).parameters for model in (own, built_in))
    np.testing.assert_allclose(np.hstack(ours), np.hstack(theirs), rtol=0.02)
    images = [restore(WRAPPED, model, theirs, boundary="periodic") for model in (own, built_in)]
    assert np.std(images[0] - images[1]) < 0.05 * np.std(images[1] - SHARP)


@pytest.mark.parametrize("prior", ["tv", "adaptive", "anisotropic-tv", "l1", huber_total_variation(2.0)])
def test_the_log_density_has_a_finite_gradient_on_a_flat_image(prior):
    model = Model("gaussian", 7, prior)
    posterior = Posterior(model, POSTERIOR.observation, model.parameters(0.03, 4.0, ALPHA))
    assert np.isfinite(jax.jit(jax.grad(posterior.log_density))(jnp.zeros(SMALL.shape))).all()


@pytest.mark.parametrize(
    "sampler", [whitened(0.01), myula(1e-3), latent_myula(1e-3, 1e-3)], ids=["whitened", "myula", "latent"]
)
def test_chains_start_where_they_are_told_and_go_on_from_their_state(sampler):
    starts = np.stack([SMALL, SMALL + 3])
    first = sample(KEY, sampler, POSTERIOR, 3, chains=2, burn_in=0, start=starts)
    assert first.draws.shape == (2, 3, 32, 32) and np.abs(first.draws[:, 0] - starts).mean() < 0.5
    more = sample(KEY, sampler, POSTERIOR, 2, chains=2, burn_in=0, start=first.state, statistic=jnp.mean)
    np.testing.assert_allclose(more.draws[:, 0], first.draws[:, -1].mean(axis=(1, 2)), atol=0.2)


def test_thinning_takes_several_steps_for_a_draw():
    still = myula()._replace(step=lambda key, state, _: state._replace(spectrum=state.spectrum.at[0, 0].add(32)))
    means = sample(KEY, still, POSTERIOR, 3, burn_in=1, thinning=5, statistic=jnp.mean).draws
    np.testing.assert_allclose(means - SMALL.mean(), [[10, 15, 20]], atol=1e-3)


def test_a_sampler_that_does_not_suit_the_gradient_is_refused():
    with pytest.raises(InputError, match="goes with fisher_gradient"):
        estimate(KEY, SMALL, TV, start=POSTERIOR.parameters, algorithm=replace(fast_algorithm(TV), sampler=myula()))


@pytest.mark.slow
def test_an_estimate_of_a_fixed_number_of_steps_has_a_gradient():
    algorithm = replace(fast_algorithm(TV, 4), stop=None)

    def noise(scale):
        return estimate(KEY, scale * WRAPPED, TV, boundary="periodic", algorithm=algorithm).parameters.sigma2

    value, slope = jax.jit(jax.value_and_grad(noise))(1.0)
    assert float(slope) == pytest.approx(2 * float(value), rel=0.02)


def test_equal_settings_make_equal_algorithms():
    huber = [Model("gaussian", 7, huber_total_variation(2.0)) for _ in range(2)]
    assert paper_algorithm(TV) == paper_algorithm(TV, PaperSettings()) != paper_algorithm(TV, PaperSettings(batch=2))
    assert huber[0] == huber[1] and len({paper_algorithm(model) for model in huber}) == 1
    assert replace(paper_algorithm(TV), sampler=skrock(5)) == replace(paper_algorithm(TV), sampler=skrock(stages=5))


@pytest.mark.slow
def test_a_sweep_takes_several_kernels():
    alphas = [(0.4, 0.3), (0.7, 0.9)]
    found = sweep(SHARP[None], [gaussian_kernel(alphas[0]), gaussian_kernel(alphas[1], 9)], TV, bsnr=[35])
    assert found.psnr.shape == (2, 1, 1, 1)
    np.testing.assert_allclose(found.estimate.parameters.alpha[:, 0, 0, 0], alphas, rtol=0.15)
