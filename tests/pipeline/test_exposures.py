"""Long shakes, night pictures and clipped lights."""

import numpy as np
import pytest
import skimage.data
from PIL import Image
from scipy import signal

from experiments.corpus import camera
from experiments.real.scoring import fitted_psnr, kernel_likeness
from sapg_jax import deconvolve, sharpen
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.night import Levels, night_levels
from tests.examples import SHARP, gaussian_kernel
from tests.real_blurs import HOOK

pytestmark = pytest.mark.slow
LAMPS = (np.array([20, 30, 62, 70, 100, 104]), np.array([24, 90, 56, 104, 28, 80]))


def lit(ground):
    scene = ground * SHARP.astype(float) / 255
    scene[LAMPS] = [150, 20, 300, 60, 10, 200]
    blurred = signal.fftconvolve(np.pad(scene, len(HOOK) // 2, mode="reflect"), HOOK, "valid")
    return np.minimum(blurred + np.random.default_rng(0).normal(0, 0.001, blurred.shape), 1), np.minimum(scene, 1)


def long_exposure(reaches, night):
    return camera.long_exposure(np.random.default_rng(0), [Image.fromarray(skimage.data.astronaut())], reaches, night)


@pytest.mark.parametrize("levels", [Levels(0, 255, 255), Levels(0, 240, 255), Levels(100, 4095, None)])
def test_levels_take_values_to_light_and_back(levels):
    values = np.linspace(levels.black, levels.ceiling, 50)
    light = levels.to_light(values)
    assert light[[0, -1]] == pytest.approx([0, 1]) and levels.to_values(light) == pytest.approx(values)


def test_a_night_needs_clipped_lights_that_hold_the_contrast():
    def levels(image):
        return night_levels(checked_arrays(image, None, None, None).as_picture(), 1.0)

    assert levels(night := lit(0.1)[0]) and not levels(night / 2) and not levels(np.minimum(SHARP / 200, 1))


def test_streaks_are_gathered_into_their_lights_with_no_dark_outline():
    image, truth = lit(0.1)
    result, usual = (deconvolve(image, HOOK, restorer=name) for name in ("auto", "map"))
    streaks = (image == 1) & (truth < 1)
    assert streaks.sum() > 100 and np.median(result.image[streaks]) < 0.15 and np.median(usual.image[streaks]) == 1
    assert np.all(result.image[LAMPS] == 1) and result.image.max() == 1
    assert np.quantile(result.image - truth, 0.005) > -0.05
    assert any("lower bounds" in note for note in result.notes)
    assert not any("unchanged" in note for note in result.notes)


def test_beads_under_a_round_kernel_keep_their_clipped_values():
    scene, kernel = np.full(SHARP.shape, 0.05), gaussian_kernel((0.5, 0.5), 15)
    scene[LAMPS] = 100
    blurred = signal.fftconvolve(np.pad(scene, 7, mode="reflect"), kernel, "valid")
    result = deconvolve(
        image := np.minimum(blurred + np.random.default_rng(0).normal(0, 0.005, scene.shape), 1), kernel
    )
    assert np.count_nonzero(image == 1) > 100 and np.all(result.image[image == 1] == 1)


def test_by_day_only_what_is_near_a_clipped_pixel_is_restored_again():
    scene = SHARP / 255.0
    scene[40:60, 30:50] = 4
    blurred = signal.fftconvolve(np.pad(scene, len(HOOK) // 2, mode="reflect"), HOOK, "valid")
    image = np.minimum(blurred + np.random.default_rng(0).normal(0, 0.004, blurred.shape), 1)
    result, usual = (deconvolve(image, HOOK, restorer=name, std=True) for name in ("auto", "learned"))
    ours, theirs = (np.mean((each.image - np.minimum(scene, 1))[25:75, 15:65] ** 2) for each in (result, usual))
    assert ours < theirs / 2 and np.isfinite(result.std).all()
    np.testing.assert_allclose(result.image[90:, 90:], usual.image[90:, 90:], atol=1e-5)


@pytest.mark.parametrize(("reaches", "night"), [((60, 70), False), ((20, 25), True)])
def test_sharpen_finds_a_long_shake_and_a_nights_streak(reaches, night):
    shot = long_exposure(reaches, night)
    result = sharpen(shot.observed)
    assert result.blur == "free" and kernel_likeness(result.kernel, shot.kernel) > 0.8
    assert fitted_psnr(result.image.clip(0, 255), shot.truth) > fitted_psnr(shot.observed, shot.truth) + 3
