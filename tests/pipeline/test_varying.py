"""A blur that changes across the image, against pixel-by-pixel blurs that share no code with the package."""

import json
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
import skimage.data
from scipy import ndimage, signal

from experiments.data import psnr
from experiments.simulated.lenses import Lens, photograph, star_field
from experiments.simulated.robustness.blurs import kernel_of
from sapg_jax import InputError, deconvolve
from sapg_jax.files import load_result, save_json, save_result
from sapg_jax.files.estimates import read_estimates
from sapg_jax.model.blurs.builtin import ELLIPTICAL, MOFFAT
from sapg_jax.model.blurs.charts import chart_of
from sapg_jax.model.operator import varying_blur
from sapg_jax.pipeline.fitting.scene import STARS
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.units import choose_units
from sapg_jax.pipeline.varying.layers import beliefs
from sapg_jax.pipeline.varying.variation import CLEAR, WORTHWHILE, look_for_variation
from sapg_jax.report import render_report
from tests.examples import default_result

LENS = Lens(320, 2.0, 7.0, 5.0)
SHARP = skimage.data.gravel()[:320, :320].astype(float)
OBSERVED = photograph(SHARP, LENS)
RANDOM = np.random.default_rng(0)


@cache
def found():
    return deconvolve(OBSERVED, varying=True, noise="white")


def test_the_operator_blurs_each_pixel_by_its_own_kernel_and_has_an_exact_adjoint():
    kernels, weights = RANDOM.random((2, 3, 3), np.float32), RANDOM.random((2, 6, 7), np.float32)
    columns = [
        sum(w * ndimage.convolve(point, k, mode="wrap") for k, w in zip(kernels, weights, strict=True)).ravel()
        for point in np.eye(42).reshape(42, 6, 7)
    ]
    matrix, image = np.transpose(columns), RANDOM.random((6, 7), np.float32)

    @jax.jit
    def both(image):
        blur = varying_blur(kernels, weights)
        return blur.apply(image), blur.adjoint(image)

    for ours, dense in zip(both(image), (matrix, matrix.T), strict=True):
        np.testing.assert_allclose(np.ravel(ours), dense @ image.ravel(), rtol=1e-4)


@pytest.mark.parametrize(("family", "alpha"), [(ELLIPTICAL, [2.0, 2.0, 0.0]), (MOFFAT, [0.5, 5.0])])
def test_a_diagonal_stretch_lengthens_a_kernel_up_and_to_the_right(family, alpha):
    chart = chart_of(family, 41)
    place = chart.coordinates(np.array(alpha))
    place[-1] = 0.2
    down, right = np.indices((41, 41)).reshape(2, -1)
    variances, axes = np.linalg.eigh(np.cov([right, -down], aweights=np.ravel(jax.jit(chart.kernel)(place))))
    assert np.log(variances[1] / variances[0]) / 4 == pytest.approx(0.2, abs=0.02)
    assert axes[0, 1] / axes[1, 1] == pytest.approx(1, abs=0.01)


def test_labels_cross_a_blank_and_keep_a_jump():
    costs = np.zeros((5, 8, 2))
    costs[:, :4, 1] = costs[:, 4:, 0] = 3
    costs[1:4, 5:7], costs[2, 1] = 0, (1, 0)
    assert np.array_equal(beliefs(costs, 1 - np.eye(2)).argmin(axis=2), np.tile(np.arange(8) > 3, (5, 1)))


def test_the_map_follows_the_lens():
    result = found()
    assert np.median(np.abs(result.fwhm_map / LENS.fwhm_map() - 1)) < 0.1
    np.testing.assert_allclose(result.kernel, result.kernel_at(159.5, 159.5))
    corner = result.kernel_at(10, 10)
    assert corner.sum() == pytest.approx(1) and np.trace(corner) > 1.1 * np.trace(corner[::-1])
    assert psnr(result.image, SHARP) > psnr(OBSERVED, SHARP) + 2


def test_the_field_is_saved_and_drawn(tmp_path):
    result = found()
    save_result(tmp_path / "r.npz", result)
    loaded = load_result(tmp_path / "r.npz")
    assert np.array_equal(loaded.fwhm_map, result.fwhm_map)
    assert np.array_equal(loaded.kernel_at(3, -1), result.kernel_at(3, 319))
    assert 'id="field"' in render_report(loaded, title="lens")
    save_json(path := tmp_path / "r.json", result)
    np.testing.assert_allclose(read_estimates(path).kernel[0, 0], result.kernel_at(0, 0), atol=1e-6)
    record = json.loads(path.read_text())
    record["field"]["support"] += 2
    path.write_text(json.dumps(record))
    with pytest.raises(InputError, match="field"):
        read_estimates(path)


def test_one_kernel_is_the_same_everywhere():
    result = default_result()
    assert result.kernel_at(0, 5) is result.kernel
    np.testing.assert_allclose(result.fwhm_map, np.full(result.image.shape, np.sqrt(np.prod(result.fwhm))), rtol=1e-6)
    assert replace(result, image=np.zeros((3, 8, 9)), channel_axis=0).fwhm_map.shape == (8, 9)
    for place in ((10**4, 0), (0, np.nan), ("a", 0)):
        with pytest.raises(InputError, match="within the image"):
            result.kernel_at(*place)


def looked(image, of_points=False):
    picture = checked_arrays(image, None, None, None).as_picture()
    return look_for_variation(picture, choose_units([picture], STARS.prior, True, None), of_points, 0.0)


@pytest.mark.parametrize("kernel", [np.ones((1, 1)), np.ones((7, 7)) / 49, np.eye(11) / 11, kernel_of("disc", 11)])
@pytest.mark.parametrize("scene", ["camera", "brick"])
def test_a_uniform_blur_of_any_shape_does_not_seem_to_vary(scene, kernel):
    blurred = signal.fftconvolve(getattr(skimage.data, scene)(), kernel, "valid")
    assert not looked(blurred + 2 * np.random.default_rng(1).standard_normal(blurred.shape)).exceeds(WORTHWHILE)


def test_a_lens_is_seen_to_vary_on_edges_and_on_stars():
    assert looked(OBSERVED).exceeds(CLEAR) and looked(star_field(Lens(512))[0], True).exceeds(CLEAR)
    assert not looked(star_field(Lens(512, 3, 3, 3))[0], True).exceeds(WORTHWHILE)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"varying": "yes"}, "True or False"),
        ({"varying": True, "method": "paper"}, "one kernel"),
        ({"varying": True, "blur": "free"}, "no parameters"),
        ({"varying": True, "alpha": [1, 1]}, "grid of kernels"),
        ({"varying": True, "blur": np.ones((3, 3))}, "grid of kernels"),
        ({"blur": np.full((2, 2, 3, 3), np.nan)}, "row 0 and column 0"),
        ({"blur": np.ones((0, 2, 3, 3))}, "must hold numbers"),
    ],
)
def test_what_cannot_vary_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        deconvolve(OBSERVED, **arguments)


@pytest.mark.slow
def test_the_field_is_better_than_one_kernel():
    assert psnr(found().image, SHARP) > psnr(deconvolve(OBSERVED, noise="white").image, SHARP) + 0.5


HALVED = np.pad(skimage.data.gravel()[::2, ::2], 32, mode="symmetric").astype(float)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sharp",
    [
        pytest.param(skimage.data.camera()[60:380, 100:420].astype(float), id="edges"),
        pytest.param(SHARP, id="texture", marks=pytest.mark.xfail(strict=True, reason="its softness counts as blur")),
        pytest.param(HALVED, id="finer texture", marks=pytest.mark.xfail(strict=True, reason="it is 0.8 dB short")),
    ],
)
def test_the_field_is_nearly_as_good_as_the_true_one(sharp):
    observed = photograph(sharp, LENS)
    true, own = deconvolve(observed, LENS.grid(15), noise="white"), deconvolve(observed, varying=True, noise="white")
    assert psnr(own.image, sharp) > psnr(true.image, sharp) - 0.5


@pytest.mark.slow
def test_what_is_in_focus_stays_as_it_is():
    sharp = skimage.data.gravel()[:288, :448].astype(float)
    soft = ndimage.convolve(sharp, kernel_of("disc", 10))
    observed = np.where(np.arange(448) < 224, sharp, soft) + np.random.default_rng(2).standard_normal(sharp.shape)
    result = deconvolve(observed, "disc", varying=True, noise="white")
    near, far = np.s_[:, :160], np.s_[:, 288:]
    np.testing.assert_allclose(result.image[near], observed[near], rtol=1e-6)
    assert np.median(result.fwhm_map[far]) == pytest.approx(10, rel=0.1)
    assert psnr(result.image[far], sharp[far]) > psnr(observed[far], sharp[far]) + 2
