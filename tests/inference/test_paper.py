"""The paper's Algorithms 1 and 2, and its schedules."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest

from experiments.benchmarks.numpy_sapg import chambolle
from experiments.paper.huber_draws import huber_draw
from sapg_jax import InputError, Model, PaperSettings
from sapg_jax.inference import (
    Algorithm,
    PowerLaw,
    Problem,
    Status,
    check_schedules,
    fast_algorithm,
    fisher_gradient,
    paper_algorithm,
    paper_setup,
    sapg,
    sapg_init,
    theorem_1_schedules,
    theorem_2_schedules,
)
from sapg_jax.model import huber_total_variation, l1, observe, total_variation
from sapg_jax.samplers import Sampler, myula
from sapg_jax.samplers.myula import init
from tests.examples import KEY, WRAPPED, degrade, distance, gaussian_kernel, periodic_estimate

MODEL = Model("gaussian", 7, "tv")
START, BOX = paper_setup(MODEL, WRAPPED.var())


def run(model, algorithm, image=WRAPPED):
    return jax.device_get(periodic_estimate(KEY, image, model, box=BOX, start=START, algorithm=algorithm))


@pytest.fixture(scope="module")
def fast():
    return run(MODEL, fast_algorithm(MODEL))


def test_algorithm_1_agrees_with_the_fast_method(fast):
    fit = run(MODEL, paper_algorithm(MODEL, PaperSettings(warm_up=5000, iterations=25_000, tolerance=0)))
    assert fit.iterations == len(fit.trace.theta) == 25_000
    assert fit.parameters.theta == pytest.approx(fast.parameters.theta, rel=0.05)
    assert fit.parameters.sigma2 == pytest.approx(fast.parameters.sigma2, rel=0.05)
    assert distance(fit.kernel, fast.kernel) < 0.01
    assert fit.parameters.theta == pytest.approx(np.mean(fit.trace.theta[20_000:]), rel=1e-3)


def test_the_prox_is_that_of_chambolles_method_in_the_numpy_loop():
    prior, image = total_variation(prox_steps=2000), WRAPPED[40:64, 40:64]
    nearest, _ = jax.jit(prior.prox)(image, 3.0, prior.init_dual(image))
    np.testing.assert_allclose(nearest, chambolle(image.astype(float), 3.0, 2000), atol=0.05)


def test_algorithm_2_finds_the_same_theta_on_a_homogeneous_prior(fast):
    model = Model("gaussian", 7, replace(total_variation(), degree=None))
    assert run(model, fast_algorithm(model)).parameters.theta == pytest.approx(fast.parameters.theta, rel=0.05)


@pytest.mark.slow
def test_algorithm_2_recovers_theta_from_a_huber_prior():
    model = Model("gaussian", 7, huber_total_variation(20.0))
    observed, _ = degrade(huber_draw(96, 0.04, 20.0), gaussian_kernel(), 20, "wrap")
    algorithm = paper_algorithm(
        model, PaperSettings(warm_up=1000, iterations=8000, alpha_scale=1, sigma2_scale=100, tolerance=0)
    )
    fit = periodic_estimate(KEY, observed, model, algorithm=algorithm)
    assert fit.parameters.theta == pytest.approx(0.04, rel=0.1)


def test_a_vector_theta_is_recovered():
    regions = np.repeat([0, 1], 32 * 64).reshape(64, 64)
    generator = np.random.default_rng(0)
    observed = generator.laplace(scale=np.where(regions, 20, 5)) + generator.standard_normal((64, 64))
    model = Model("none", 1, l1(regions))
    box = type(BOX)(model.parameters(1e-3, 1.0), model.parameters(1.0, 1.0))
    fit = periodic_estimate(KEY, observed, model, box=box, start=model.parameters(0.1, 1.0))
    np.testing.assert_allclose(fit.parameters.theta, [0.2, 0.05], rtol=0.06)
    assert fit.converged


@pytest.mark.parametrize(
    ("changes", "status", "advice"),
    [
        ({"sampler": myula(step_size=500.0)}, Status.CHAIN_DIVERGED, "sampler's step size"),
        ({"optimizer": optax.sgd(np.inf)}, Status.UPDATE_DIVERGED, "optimiser's step size"),
    ],
)
def test_a_divergence_is_named_and_leaves_no_nan(changes, status, advice):
    fit = run(MODEL, replace(paper_algorithm(MODEL, PaperSettings(warm_up=0, iterations=300)), **changes))
    assert fit.status == status and advice in status.message
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(fit._replace(standard_errors=None)))
    assert np.isnan(fit.standard_errors.sigma2)  # this update computes none


def test_the_loop_follows_its_schedules_and_runs_the_same_in_pieces():
    """A sampler that adds its schedule's index to the image shows how often, and when, it was called."""
    counting = Sampler(init, lambda key, state, _: state._replace(image=state.image + 1 + 100 * state.count))
    algorithm = Algorithm(counting, fisher_gradient, optax.sgd(1e-7), PowerLaw(1, 1, whole=True), PowerLaw(1, 1), 2)
    problem = Problem(MODEL, observe(np.zeros((8, 8))), BOX)
    first, steps = sapg_init(KEY, algorithm, problem, START), jax.jit(sapg, static_argnums=4)
    state, trace = steps(KEY, algorithm, problem, first, 6)
    assert state.chain.image[0, 0] == 2 + sum((count + 1) * (1 + 100 * count) for count in range(4))
    assert np.all(trace.parameters.theta[:2] == START.theta) and np.all(np.diff(trace.parameters.theta[1:]) > 0)
    assert state.average.theta == pytest.approx(np.average(trace.parameters.theta[2:], weights=[1, 2, 3, 4]))
    in_pieces = steps(KEY, algorithm, problem, steps(KEY, algorithm, problem, first, 3)[0], 3)[0]
    assert in_pieces.average.theta == state.average.theta


def test_the_theorems_schedules_decrease_and_grow():
    delta, gamma, batch = theorem_1_schedules(2.0)
    assert (delta(99), gamma(15), batch(99)) == pytest.approx((100**-0.9, 1.0, 7))
    assert theorem_2_schedules(2.0)[1](0) == 2


@pytest.mark.parametrize(
    ("a", "b", "c", "broken"),
    [
        (1.2, 0.3, None, "Σ δ_n must diverge"),
        (0.8, 0.0, None, "Σ δ_n √γ_n must converge"),
        (0.9, 0.45, None, "Σ δ_n² / γ_n² must converge"),
        (0.9, 0.3, 0.2, r"Σ δ_n / \(m_n γ_n\) must converge"),
    ],
)
def test_the_check_names_the_broken_condition(a, b, c, broken):
    with pytest.raises(InputError, match=broken):
        check_schedules(PowerLaw(1, -a), PowerLaw(1, -b), c and PowerLaw(1, c))
