"""The Whittle likelihood, against the dense Gaussian whose covariance is circulant."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal, stats

from sapg_jax.inference import whittle
from sapg_jax.inference.periodogram import taper

pytestmark = pytest.mark.usefixtures("float64")
SHAPES = pytest.mark.parametrize("shape", [(12,), (5, 4), (3, 4, 3)], ids=["1-D", "2-D", "3-D"])
LIBRARIES = pytest.mark.parametrize("xp", [np, jnp], ids=["numpy", "jax"])
BATCH = 2


def call(xp, function, *arrays):
    """Trace the function for JAX. Check that NumPy's arrays stay NumPy's."""
    if xp is jnp:
        return jax.device_get(jax.jit(function)(*arrays))
    result = function(*arrays)
    assert not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(result))
    return result


class Problem:
    """A batch of images whose signal has two shared terms and one of its own, and whose noise has two."""

    def __init__(self, shape):
        random = np.random.default_rng(0)
        self.images = random.normal(size=(BATCH, np.prod(shape)))
        self.fourier = reduce(np.kron, (linalg.dft(side, "sqrtn") for side in shape))
        self.power = np.abs(self.images @ self.fourier) ** 2
        frequencies = 2 * np.pi * np.indices(shape).reshape(len(shape), -1).T / shape
        waves = np.cos(frequencies).sum(axis=1), np.cos(frequencies.sum(axis=1)), np.sin(frequencies[:, 0]) ** 2
        self.signal, self.noise = (np.array([np.ones_like(wave), wave]) for wave in (waves[0], waves[1] ** 2))
        self.slopes, self.coefficients = random.normal(size=(BATCH, 1, 1)) * waves[2], random.normal(size=(BATCH, 5))

    def spectra(self, coefficients, slopes):
        exp, own = coefficients.__array_namespace__().exp, coefficients[..., 4:] * slopes[..., 0, :]
        return exp(coefficients[..., :2] @ self.signal + own), exp(coefficients[..., 2:4] @ self.noise)

    def covariance(self, coefficients, slopes):
        variance = sum(self.spectra(coefficients, slopes)) + 0.1
        return (self.fourier.conj().T @ (variance[:, None] * self.fourier)).real

    def residuals(self, coefficients):
        return whittle.residuals(self.power, *self.spectra(coefficients, self.slopes), 0.1)


@SHAPES
@LIBRARIES
def test_the_cost_is_twice_the_negative_log_density(shape, xp):
    problem = Problem(shape)
    cases = zip(problem.images, problem.coefficients, problem.slopes, strict=True)
    exact = [stats.multivariate_normal.logpdf(image, cov=problem.covariance(*rest)) for image, *rest in cases]
    cost = call(xp, problem.residuals, problem.coefficients).cost
    np.testing.assert_allclose(-(cost + np.prod(shape) * np.log(2 * np.pi)) / 2, exact)


@SHAPES
@LIBRARIES
@pytest.mark.parametrize("paired", [False, True])
def test_the_score_and_the_information_are_twice_the_dense_gaussians(shape, xp, paired):
    problem = Problem(shape)
    products = problem.signal[:, None] * problem.signal if paired else None

    def ours(coefficients):
        now = problem.residuals(coefficients)
        return whittle.log_linear(now, problem.signal, problem.noise, problem.slopes, products)

    def density(coefficients, slopes, image):
        covariance = problem.covariance(coefficients, slopes)
        return jax.scipy.stats.multivariate_normal.logpdf(image, jnp.zeros_like(image), covariance)

    def dense(coefficients, slopes, image):
        inverse = jnp.linalg.inv(problem.covariance(coefficients, slopes))
        changes = jnp.einsum("ij,jka->ika", inverse, jax.jacfwd(problem.covariance)(coefficients, slopes))
        return jax.grad(density)(coefficients, slopes, image), jnp.einsum("ija,jib->ab", changes, changes) / 2

    exact = jax.jit(jax.vmap(dense))(problem.coefficients, problem.slopes, problem.images)
    for found, wanted in zip(call(xp, ours, problem.coefficients), exact, strict=True):
        np.testing.assert_allclose(found / 2, wanted, atol=1e-8)


@LIBRARIES
def test_a_step_solves_the_equations_and_only_a_long_one_is_shortened(xp):
    information = np.array([[[2.0, 1.0], [1.0, 3.0]]] * 2)
    scores = np.array([[0.1, -0.2], [3.0, -6.0]]) @ information[0]
    steps = call(xp, lambda *both: whittle.scoring_step(*both, 1.5), scores, information)
    np.testing.assert_allclose(steps, [[0.1, -0.2], [0.75, -1.5]])


@LIBRARIES
def test_separate_levels_settle_at_the_mean_power_of_their_cells(xp):
    power = np.random.default_rng(0).exponential([[0.1], [20.0]], (2, 30))

    def settled(levels):
        for _ in range(12):
            now = whittle.residuals(power, levels * np.ones_like(power), 0.0)
            levels = levels * whittle.level_factors(now.signal, now.excess, lambda cells: cells.sum(1)[:, None], 0, 1)
        return levels

    np.testing.assert_allclose(call(xp, settled, np.ones((2, 1)))[:, 0], power.mean(axis=1))


@pytest.mark.parametrize("share", [0.125, 0.5])
def test_the_taper_is_tukeys_window_between_its_samples(share):
    window = signal.windows.tukey(81, 2 * share)[1::2]
    np.testing.assert_allclose(taper(40, share), window / np.sqrt(np.mean(window**2)), rtol=1e-6)
