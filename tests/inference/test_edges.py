"""The pure edge methods, against dense linear algebra, SciPy and a blur that is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from sapg_jax import InputError
from sapg_jax.inference import free_kernel
from sapg_jax.inference.edges.kernel_fit import least_squares, non_negative, tidied
from sapg_jax.inference.edges.view import halved_kernel, view_of
from tests.examples import SHARP, degrade, gaussian_kernel
from tests.real_blurs import HOOK, SUPPORT

RANDOM = np.random.default_rng(0)


def test_the_kernel_fit_is_scipys_non_negative_least_squares():
    sharp, true = RANDOM.standard_normal((2, 24, 20)), np.maximum(RANDOM.standard_normal((5, 5)), 0)

    def blurred(kernel):
        return ndimage.convolve(sharp, kernel[None], mode="wrap")

    observed, start = blurred(true) + RANDOM.standard_normal(sharp.shape), np.full((5, 5), 0.04)
    design = np.stack([blurred(unit).ravel() for unit in np.eye(25).reshape(25, 5, 5)], axis=1)
    expected = optimize.nnls(design, observed.ravel())[0].reshape(5, 5)
    found = jax.jit(lambda *given: non_negative(least_squares(*given), given[2], jnp.ones((5, 5), bool)))(
        sharp, observed - blurred(start), start
    )
    assert np.any(expected == 0)
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-5)


def test_tidying_keeps_a_faint_trail_drops_a_speck_and_centres():
    trail = np.zeros((21, 21))
    trail[3:6, 2:12], trail[3:6, 2:4] = 0.1, 1.0
    specked = trail.copy()
    specked[15:17, 15:17] = 0.04, 0.045
    found = np.asarray(jax.jit(tidied)(specked / specked.sum()))
    np.testing.assert_allclose(np.sort(found.ravel()), np.sort(trail.ravel()) / trail.sum(), atol=1e-6)
    assert ndimage.center_of_mass(found) == pytest.approx((10, 10), abs=0.5)


def test_a_halved_gaussian_is_half_as_wide():
    halved = halved_kernel(gaussian_kernel((0.2, 0.25), 41))
    assert np.abs(halved - gaussian_kernel((0.4, 0.5), 21)).sum() < 0.03


def test_a_view_has_no_units_and_measures_the_noise():
    scene = ndimage.gaussian_filter(RANDOM.standard_normal((96, 96)), 4)
    image = scene / scene.std() + 0.05 * RANDOM.standard_normal(scene.shape)
    view, other = map(jax.jit(view_of), (image, 1e4 * image + 7))
    np.testing.assert_allclose(view.image, other.image, atol=1e-5)
    assert view.noise / view.image.std() == pytest.approx(0.05, rel=0.15)


@pytest.mark.slow
@pytest.mark.slow
def test_noisy_windows_give_the_kernel_that_they_share_under_jit():
    windows = np.stack([degrade(scene, HOOK, 30, seed=seed)[0] for seed, scene in enumerate((SHARP, SHARP.T))])
    found = np.asarray(jax.jit(free_kernel, static_argnums=1)(windows, SUPPORT))
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert signal.correlate(found, HOOK).max() > 0.85 * np.linalg.norm(found) * np.linalg.norm(HOOK)


@pytest.mark.parametrize(("shape", "support"), [((64,), 7), ((64, 64), 8), ((64, 64), 33), ((64, 64, 3), 7)])
def test_a_free_kernel_needs_a_grey_picture_and_a_support_that_fits(shape, support):
    with pytest.raises(InputError, match="odd support"):
        free_kernel(np.zeros(shape), support)
