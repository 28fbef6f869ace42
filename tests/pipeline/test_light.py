"""The choice between a photograph's own values and linear light, and what clipped lights do to the edges."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from sapg_jax import deconvolve
from sapg_jax.files import read_image
from sapg_jax.files.development import photograph_white
from sapg_jax.pipeline.fitting.edges.curve import AS_GIVEN, LINEAR, both_lights, linear_lead
from sapg_jax.pipeline.fitting.edges.window import cut_window
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.light import decode_srgb, encode_srgb
from tests.examples import SHARP, psnr
from tests.real_blurs import HOOK


def photograph(linear):
    blurred = ndimage.convolve(decode_srgb(SHARP, 255) if linear else SHARP, HOOK)
    noise = np.random.default_rng(0).normal(0, 0.7, SHARP.shape)
    return ((encode_srgb(blurred, 255) if linear else blurred) + noise).round().clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("linear", [False, True])
def test_the_edges_tell_in_which_light_the_blur_happened(linear):
    picture = checked_arrays(photograph(linear), None, None, "auto").as_picture()
    lead = linear_lead(both_lights([picture], 255.0), HOOK)
    assert (lead if linear else -lead) > 0.01


@pytest.mark.slow
@pytest.mark.slow
def test_a_photograph_is_restored_in_the_light_that_it_was_blurred_in():
    camera, edited = (deconvolve(photograph(linear), HOOK) for linear in (True, False))
    assert LINEAR in camera.notes and camera.settings["linear_light"] == 255
    assert AS_GIVEN in edited.notes and edited.settings["linear_light"] is False
    refused = deconvolve(photograph(True), HOOK, linear_light=False)
    assert psnr(camera.image) > psnr(refused.image) + 1
    measured = deconvolve(photograph(True).astype(np.float32), HOOK)
    assert not {LINEAR, AS_GIVEN} & {*refused.notes, *measured.notes}


@pytest.mark.parametrize(
    ("name", "mode", "white"), [("a.jpg", "L", 255), ("a.png", "RGB", 255), ("a.tif", "RGB", 255), ("a.tif", "L", 0)]
)
def test_a_file_says_whether_it_is_a_photograph(name, mode, white, tmp_path):
    Image.fromarray(SHARP.astype(np.uint8)).convert(mode).save(tmp_path / name)
    assert photograph_white(read_image(tmp_path / name)) == white


def test_the_rim_of_a_clipped_light_is_hidden_from_the_edges():
    light = np.zeros((64, 64))
    light[30, 20:40] = 8
    image = np.minimum(0.2 + ndimage.gaussian_filter(light, 0.8), 1)
    clipped = image == 1
    values, seen = cut_window(image, ~clipped, clipped)
    assert np.ptp(image[~clipped]) > 0.15 and np.ptp(values) < 0.01 and seen.mean() > 0.9


def test_scattered_clipping_does_not_hide_the_whole_window():
    clipped = np.random.default_rng(0).random((64, 64)) < 0.1
    np.testing.assert_array_equal(cut_window(SHARP[:64, :64], ~clipped, clipped)[1], ~clipped)
