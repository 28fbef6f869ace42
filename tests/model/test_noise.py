"""The models of the noise, as pure functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

from sapg_jax import Model
from sapg_jax.model import photon_weights
from sapg_jax.model.boundary import observe
from sapg_jax.model.fourier import frequencies, midpoints
from sapg_jax.model.noise.coloured import COLOURED, basis
from sapg_jax.model.noise.tabulated import GRID, TABULATED
from sapg_jax.model.posterior import Posterior
from sapg_jax.restorers.map import admm
from tests.examples import blur_matrix, gaussian_kernel, matrix_of

COLOURS = 0.3 * np.random.default_rng(0).standard_normal((3, COLOURED.terms)).astype(np.float32)


def test_a_coloured_spectrum_follows_its_basis_and_has_the_pixels_variance():
    grid = midpoints(48)
    spectra = np.asarray(jax.jit(jax.vmap(lambda colour: COLOURED.spectrum(2.0, colour, grid)))(COLOURS))
    shapes = np.exp(COLOURS @ basis(grid))
    np.testing.assert_allclose(spectra.reshape(3, -1), 2 * shapes / shapes.mean(axis=1, keepdims=True), rtol=1e-3)


def test_a_table_is_interpolated_to_any_frame():
    def tilted(grid):
        return np.cos(grid.rows[:, None] + 2 * grid.columns)

    grid = frequencies((30, 41))
    found = TABULATED.spectrum(jnp.float32(3), jnp.asarray(tilted(GRID).ravel(), float), grid)
    np.testing.assert_allclose(found, 3 * np.exp(tilted(grid)), rtol=0.01)


def test_photon_weights_give_back_the_variance():
    levels = np.array([[[20.0, 60.0, 110.0]], [[35.0, 15.0, 90.0]]])
    weight, sigma2 = jax.jit(jax.vmap(lambda level: photon_weights(level, 2.0, 10.0, 3.0)))(levels)
    np.testing.assert_allclose(sigma2[:, None, None] / weight, 2 * (levels - 10) + 9, rtol=1e-5)


@pytest.mark.parametrize("holes", [False, True])
def test_the_map_under_coloured_noise_solves_the_normal_equations(holes):
    shape, generator = (12, 12), np.random.default_rng(1)
    model = Model("gaussian", 5, "quadratic", "coloured")
    parameters = model.parameters(0.05, 2.0, [0.8, 0.6], colour=COLOURS[0] / 2)
    image = ndimage.gaussian_filter(20 * generator.standard_normal(shape), 1, mode="wrap")
    seen = (generator.random(shape) > 0.2 * holes).ravel()
    posterior = Posterior(model, observe(image, weight=seen.reshape(shape) if holes else None), parameters)

    def circulant(spectrum):
        return matrix_of(lambda unit: np.fft.irfft2(np.fft.rfft2(unit) * np.asarray(spectrum), shape), shape)

    blur = blur_matrix(gaussian_kernel((0.8, 0.6), 5), shape)[seen]
    weighted = np.linalg.solve(circulant(posterior.noise_spectrum())[np.ix_(seen, seen)], blur).T
    exact = np.linalg.solve(weighted @ blur + circulant(posterior.prior_precision()), weighted @ image.ravel()[seen])
    np.testing.assert_allclose(np.ravel(jax.jit(admm, static_argnums=1)(posterior, 600)), exact, atol=0.02)
