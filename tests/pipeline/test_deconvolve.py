import json
import logging
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import ndimage

from sapg_jax import deconvolve, simulate
from tests.examples import (
    ALPHA,
    OPEN,
    OPEN_SIGMA2,
    SHARP,
    default_result,
    degrade,
    distance,
    gaussian_kernel,
    psnr,
)


def test_the_defaults_find_the_blur_and_the_noise_and_restore_up_to_the_borders():
    result = default_result()
    assert result.converged and result.warnings == [] and result.blur == "gaussian"
    assert distance(result.kernel, gaussian_kernel()) < 0.04
    assert result.sigma2 == pytest.approx(OPEN_SIGMA2, rel=0.06)
    assert result.fwhm == pytest.approx(2.3548 / result.alpha, rel=1e-4)
    assert psnr(result.image) > psnr(OPEN) + 3
    border = np.pad(np.zeros((120, 120), bool), 4, constant_values=True)
    assert psnr(result.image[border], SHARP[border]) > psnr(OPEN[border], SHARP[border]) + 1
    assert result.image.mean() == pytest.approx(OPEN.mean(), rel=1e-3)
    assert result.trace["alpha"].shape == (len(result.trace["theta"]), 2)
    assert json.loads(json.dumps(result.settings, allow_nan=False))["prior"] == "adaptive"


@pytest.mark.parametrize(("factor", "offset"), [(1 / 255, 0), (200, 0), (1e-19, 0), (1, 3e4), (1e30, 0)])
def test_units_do_not_matter(factor, offset):
    result, usual = deconvolve(OPEN * np.float32(factor) + np.float32(offset), support=7), default_result()
    assert distance(result.kernel, usual.kernel) < 0.003
    assert result.sigma2 / factor**2 == pytest.approx(usual.sigma2, rel=0.01)
    assert result.theta * abs(factor) == pytest.approx(usual.theta, rel=0.03)
    assert psnr((result.image - offset) / factor) == pytest.approx(psnr(usual.image), abs=0.05)


def test_a_seed_fixes_the_result_and_progress_does_not_change_it():
    calls = []
    again = deconvolve(OPEN, support=7, progress=lambda *call: calls.append(call))
    np.testing.assert_array_equal(again.image, default_result().image)
    assert calls[-1] == ("restoring", 1, 1) and all(done <= total for _, done, total in calls)
    assert deconvolve(OPEN, support=7, seed=1).theta != again.theta


def test_new_data_and_new_bounds_compile_nothing(caplog):
    default_result()
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        deconvolve(OPEN[::-1] * 3, support=7, seed=4, sigma2=30.0, bounds={"alpha": ([0.2, 0.2], [1, 1])})
    assert not caplog.records


@pytest.mark.slow
def test_a_prime_shape_is_kept_and_not_shifted():
    result = deconvolve(OPEN[:127, :113], support=7)
    scores = {
        shift: psnr(np.roll(result.image, shift, (0, 1)), SHARP[:127, :113])
        for shift in [(0, 0), (0, 1), (1, 0), (0, -1), (-1, 0)]
    }
    assert max(scores, key=scores.get) == (0, 0) and scores[0, 0] > psnr(OPEN[:127, :113], SHARP[:127, :113]) + 3


def test_fixed_values_are_held_in_the_images_units():
    result = deconvolve(100 * OPEN, support=7, alpha=[0.45, None], sigma2=4e4, theta=5e-4)
    assert (result.alpha[0], result.sigma2, result.theta) == pytest.approx((0.45, 4e4, 5e-4), rel=1e-5)
    assert result.alpha[1] == pytest.approx(ALPHA[1], abs=0.05)
    assert set(result.standard_errors) == {"alpha_v", "fwhm_vertical"}
    assert not any("bound" in text for text in result.warnings)


def test_a_start_is_used():
    result = deconvolve(OPEN, support=7, start={"alpha": [0.8, 0.3]})
    assert result.trace["alpha"][0, 0] > 0.55


@pytest.mark.slow
def test_the_support_is_chosen_to_hold_the_blur():
    kernel = gaussian_kernel((0.5, 0.7), 21)
    result = deconvolve(degrade(SHARP, kernel)[0])
    assert len(result.kernel) in (15, 21) and result.warnings == []
    assert result.fwhm == pytest.approx((4.71, 3.36), rel=0.1)


@pytest.mark.slow
def test_a_known_lopsided_kernel_is_used_as_it_is():
    kernel = np.pad([[1, 0, 0, 0, 0], [1, 1, 0, 0, 0], [0, 1, 3, 2, 2], [0, 0, 1, 0, 0], [0, 0, 2, 0, 0]], 1)
    observed, sigma2 = degrade(SHARP, kernel / 14)
    result = deconvolve(observed, 50 * kernel)
    assert result.blur == "known" and result.alpha.size == 0
    np.testing.assert_allclose(result.kernel, kernel / 14, atol=1e-7)
    assert psnr(result.image) > psnr(observed) + 7
    assert result.sigma2 == pytest.approx(sigma2, rel=0.3)


def test_the_standard_deviation_has_the_images_units_and_covers_the_truth():
    result = deconvolve(10 * OPEN, support=7, std=True)
    assert 0.8 < np.mean(np.abs(result.image - 10 * SHARP) < 1.645 * result.std) < 0.995


def test_tiles_of_the_map_are_the_whole_map():
    tiled, whole = (deconvolve(OPEN, support=7, tile=tile, restorer="map").image for tile in (100, None))
    assert 0 < np.abs(tiled - whole).mean() < 0.3
    assert psnr(tiled) == pytest.approx(psnr(whole), abs=0.05)


def test_tiles_leave_no_seams():
    """The denoiser's answer depends a little on where its grid falls, but no more so where two tiles meet."""
    tiled, whole = deconvolve(OPEN, support=7, tile=100).image, default_result().image
    assert psnr(tiled) == pytest.approx(psnr(whole), abs=0.1) and not np.array_equal(tiled, whole)
    for axis in (0, 1):
        steps, usual = (np.abs(np.diff(image - SHARP, axis=axis)).mean(axis=1 - axis) for image in (tiled, whole))
        assert (steps < 1.25 * usual).all()


@pytest.mark.parametrize(("boundary", "mode"), [("open", "reflect"), ("periodic", "wrap")])
def test_simulate_blurs_as_scipy_does(boundary, mode):
    kernel = np.random.default_rng(0).uniform(size=(5, 5))
    made = simulate(SHARP, kernel, bsnr=25, boundary=boundary, seed=3)
    expected, sigma2 = degrade(SHARP, kernel / kernel.sum(), 25, mode, seed=3)
    np.testing.assert_allclose(made.image, expected, atol=1e-3)
    assert made.sigma2 == pytest.approx(sigma2)
    assert ndimage.center_of_mass(simulate(SHARP, "disc", [4]).kernel) == pytest.approx((5, 5))


def test_importing_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); from sapg_jax import *; assert before == jax.config.values"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_kernel_that_ends_abruptly_is_found_without_its_support():
    result = deconvolve(OPEN)
    assert result.kernel.shape == (7, 7) and "ends abruptly" in result.notes[0] and result.warnings == []
    assert distance(result.kernel, gaussian_kernel()) < 0.04


def test_a_result_can_be_applied_without_estimating_anything():
    usual = default_result()
    again = deconvolve(OPEN, usual.kernel, sigma2=usual.sigma2, theta=usual.theta, beta=usual.beta)
    assert again.converged and again.trace["theta"].size == 0 and again.standard_errors == {}
    np.testing.assert_allclose(again.image, usual.image, atol=0.01)
