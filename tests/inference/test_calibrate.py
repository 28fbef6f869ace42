"""`calibrate`, against the exact marginal likelihood of a Gaussian model, and against `estimate`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from experiments.simulated import forward_models
from experiments.simulated.forward_models import blurred
from sapg_jax import InputError, Model, PaperSettings, calibrate
from sapg_jax.inference import Status
from sapg_jax.model import convolve, custom_prior
from tests.examples import KEY, SHARP, WRAPPED, difference_matrices, finite_differences, periodic_estimate

SHAPE = (24, 24)
RANDOM = np.random.default_rng(0)
MATRICES = RANDOM.standard_normal((2, 500, 576)).astype(np.float32) / 24
FORWARDS = {
    "convolution": lambda x, alpha: blurred(x, [alpha[0]] * 2),
    "subsampled": lambda x, alpha: blurred(x, [1.5 * alpha[0]] * 2)[::2],
    "random matrix": lambda x, alpha: (MATRICES[0] + alpha[0] * MATRICES[1]) @ x.ravel(),
}
LAPLACIAN = sum(part.T @ part for part in difference_matrices(SHAPE))


def flat(parameters):
    return np.hstack([parameters.theta, parameters.sigma2, parameters.alpha])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "subsampled")) for name in FORWARDS]
)
def test_the_estimate_and_the_mean_are_those_of_dense_algebra(name):
    forward, generator = FORWARDS[name], np.random.default_rng(1)
    matrix = jax.jit(lambda alpha: jax.jacfwd(lambda x: forward(x, alpha).ravel())(jnp.zeros(SHAPE)).reshape(-1, 576))
    values, vectors = np.linalg.eigh(LAPLACIAN)
    sharp = (vectors[:, 1:] @ (generator.standard_normal(575) / np.sqrt(0.1 * values[1:]))).reshape(SHAPE) + 5
    data = np.asarray(forward(jnp.asarray(sharp), [1.0]))
    data = data + (1.5 if name == "random matrix" else 0.2) * generator.standard_normal(data.shape)

    def solved(logs):
        theta, sigma2, alpha = np.exp(logs)
        dense = np.asarray(matrix(jnp.array([alpha])), float)
        precision, pull = dense.T @ dense / sigma2 + theta * LAPLACIAN, dense.T @ data.ravel() / sigma2
        mean = np.linalg.solve(precision, pull)
        misfit = np.sum((data.ravel() - dense @ mean) ** 2) / sigma2 + theta * mean @ LAPLACIAN @ mean
        return (misfit + np.linalg.slogdet(precision)[1] + data.size * logs[1] - 575 * logs[0]) / 2, mean

    fit = calibrate(KEY, data, forward, shape=SHAPE, start=[0.7], bounds=([0.3], [3.0]), prior="quadratic")
    slope = partial(finite_differences, lambda logs: solved(logs)[0], step=3e-3)
    best = optimize.minimize(lambda logs: solved(logs)[0], np.log(flat(fit.parameters)), jac=slope, tol=0.02).x
    errors = np.exp(best) * np.sqrt(np.diag(np.linalg.inv(finite_differences(slope, best, 0.02))))
    assert fit.converged
    np.testing.assert_array_less(np.abs(flat(fit.parameters) - np.exp(best)), flat(fit.standard_errors))
    np.testing.assert_allclose(flat(fit.standard_errors), errors, rtol=0.35)
    assert np.std(np.ravel(fit.mean) - solved(best)[1]) < 0.1 * np.std(sharp.ravel() - solved(best)[1])


def gaussian(x, alpha):
    return convolve(x, Model("gaussian", 7).blur.kernel(alpha, 7))


PLAIN = {"shape": SHARP.shape, "start": [0.5, 0.5], "bounds": (0.1, 1.0), "prior": "tv"}


@pytest.fixture(scope="module")
def fast():
    return periodic_estimate(KEY, WRAPPED, Model("gaussian", 7, "tv")).parameters


@pytest.mark.slow
def test_a_convolution_gives_what_estimate_gives(fast):
    fit = calibrate(KEY, WRAPPED, gaussian, **PLAIN)
    np.testing.assert_allclose(flat(fit.parameters), flat(fast), rtol=0.03)
    assert np.std(fit.mean - SHARP) < 0.75 * np.std(WRAPPED - SHARP)


@pytest.mark.slow
def test_the_papers_method_runs_under_it(fast):
    settings = PaperSettings(warm_up=3000, iterations=12_000, tolerance=0)
    fit = calibrate(KEY, WRAPPED, gaussian, **PLAIN | {"start": [0.45, 0.35]}, algorithm=settings)
    np.testing.assert_allclose(flat(fit.parameters), flat(fast), rtol=0.08)
    assert np.isnan(flat(fit.standard_errors)).all() and np.std(fit.mean - SHARP) < np.std(WRAPPED - SHARP)


@pytest.mark.slow
def test_it_is_pure_and_what_lies_under_a_mask_does_not_matter():
    setup, sharp = forward_models.line(0), forward_models.steps(0, 1024)
    data, seen = forward_models.noisy(setup, sharp, 0), np.random.default_rng(0).random(1024) > 0.3

    @jax.jit
    @jax.vmap
    def solve(data, unit):
        def forward(x, alpha):
            return blurred(x, alpha / unit)

        bounds = 0.5 * unit, 10 * unit
        return calibrate(KEY, data, forward, shape=(1024,), start=1.5 * unit, bounds=bounds, prior="tv", weight=seen)

    fits = solve(np.stack([np.where(seen, data, hidden) for hidden in (np.nan, 1e9, 0)]), jnp.array([1.0, 1.0, 1e-3]))
    assert fits.converged.all() and np.array_equal(fits.mean[0], fits.mean[1])
    np.testing.assert_allclose(fits.parameters.alpha[:, 0], [3, 3, 3e-3], rtol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["subsampled", "frames"])
def test_the_defaults_find_widths_through_an_instrument(name):
    setup = getattr(forward_models, name)(128)
    data = forward_models.noisy(setup, SHARP, 0)
    fit = calibrate(KEY, data, setup.forward, shape=SHARP.shape, start=setup.start, bounds=setup.bounds)
    assert fit.converged and fit.parameters.alpha.tolist() == pytest.approx(setup.truth, rel=0.1)


@pytest.mark.slow
def test_complex_data_in_three_dimensions_under_a_smooth_prior():
    shape, generator = (8, 12, 10), np.random.default_rng(0)

    def forward(x, alpha):
        return jnp.fft.fftn(x, norm="ortho") * jnp.exp(1j * alpha[0])

    sharp = 3 * generator.standard_normal(shape)
    data = forward(sharp, [0.4]) + 0.5 * (generator.standard_normal((*shape, 2)) @ [1, 1j])
    ridge = custom_prior(lambda x: jnp.sum(x**2) / 2, degree=2)
    fit = calibrate(KEY, data, forward, shape=shape, start=[0.0], bounds=(-1.0, 1.0), prior=ridge)
    assert flat(fit.parameters) == pytest.approx([1 / 9, 0.25, 0.4], rel=0.12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"forward": lambda x, alpha: gaussian(x, alpha) + 1}, "not linear"),
        ({"forward": lambda x, alpha: x**2}, "not linear"),
        ({"forward": lambda x, alpha: jnp.maximum(x, 0)}, "not linear"),
        ({"forward": lambda x, alpha: jnp.clip(x, -255, 255)}, "not linear"),
        ({"forward": lambda x, alpha: x[::2]}, r"gives shape \(64, 128\).*data have shape \(128, 128\)"),
        ({"forward": lambda x, alpha: np.roll(np.asarray(x), 1)}, "jax.numpy"),
        ({"forward": lambda x, alpha: jnp.fft.fft2(x)}, "is complex"),
        ({"shape": (2, 2, 2, 2)}, "three axes"),
        ({"start": [2.0, 0.5]}, "lower <= start <= upper"),
        ({"bounds": ([0.1] * 3, 1.0)}, "one number or as many"),
        ({"weight": np.ones(3)}, "weight has shape"),
        ({"noise": "coloured"}, "needs a convolution"),
    ],
)
@pytest.mark.parametrize("wrap", [lambda call: call, jax.jit], ids=["eager", "jit"])
def test_what_is_no_linear_model_is_refused(changes, cause, wrap):
    with pytest.raises(InputError, match=cause):
        wrap(partial(calibrate, **PLAIN | {"forward": gaussian} | changes))(KEY, WRAPPED)


@pytest.mark.slow
def test_a_traced_function_that_is_not_linear_shows_in_the_status():
    def solve(offset):
        return calibrate(
            KEY,
            WRAPPED[0],
            lambda x, alpha: blurred(x, alpha) + offset,
            shape=128,
            start=1,
            bounds=(0.5, 5),
            prior="tv",
        )

    assert [status == Status.NOT_LINEAR for status in jax.vmap(solve)(jnp.array([0.0, 2.0])).status] == [False, True]
