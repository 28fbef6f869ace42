"""The learned restorer and a user's denoiser, through `deconvolve`. Their training saw none of these scenes."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
import skimage.data
from skimage.restoration import denoise_tv_chambolle

from sapg_jax import InputError, deconvolve
from sapg_jax.inference import denoise
from tests.examples import ALPHA, OPEN, SHARP, default_result, degrade, distance, gaussian_kernel, psnr


@cache
def map_result():
    return deconvolve(OPEN, support=7, restorer="map")


def test_the_default_is_the_learned_restorer_and_beats_the_map_at_the_same_estimates():
    learned, usual = deconvolve(OPEN, support=7, restorer="learned"), default_result()
    np.testing.assert_array_equal(learned.image, usual.image)
    np.testing.assert_array_equal(usual.kernel, map_result().kernel)
    assert psnr(usual.image) > psnr(map_result().image) + 0.6
    assert (usual.settings["restorer"], map_result().settings["restorer"]) == ("auto", "map")


def test_total_variation_keeps_the_map():
    images = [deconvolve(OPEN, prior="tv", support=7, restorer=one).image for one in ("auto", "map")]
    np.testing.assert_array_equal(*images)


def test_the_flux_of_each_region_is_kept():
    found, true = (one.reshape(4, 32, 4, 32).sum(axis=(1, 3)) for one in (default_result().image, SHARP))
    assert np.abs(found / true - 1).max() < 0.01


@pytest.mark.parametrize("restorer", ["auto", "learned"])
def test_no_structure_is_invented_in_noise(restorer):
    noise = 100 + 4 * np.random.default_rng(0).standard_normal(OPEN.shape, np.float32)
    image = deconvolve(noise, gaussian_kernel(), restorer=restorer).image
    assert image.std() < 0.4 and np.abs(image - 100).max() < 2


def test_auto_says_when_it_keeps_the_map():
    bars = np.tile(255.0 * (np.cumsum(np.random.default_rng(0).random(128) < 0.15) % 2), (128, 1))
    observed = degrade(bars, gaussian_kernel())[0]
    auto, plain = (deconvolve(observed, gaussian_kernel(), restorer=one) for one in ("auto", "map"))
    np.testing.assert_array_equal(auto.image, plain.image)
    assert any("learned restorer" in note for note in auto.notes)
    assert not any("learned restorer" in note for note in default_result().notes)


def test_a_soft_scene_whose_blur_is_uncertain_keeps_the_map():
    observed = degrade(skimage.data.cell()[300:428, 350:478].astype(float), gaussian_kernel(), bsnr=20)[0]
    auto, plain = (deconvolve(observed, support=7, restorer=one) for one in ("auto", "map"))
    np.testing.assert_array_equal(auto.image, plain.image)


def test_it_beats_the_map_around_missing_pixels():
    mask = np.random.default_rng(0).random(OPEN.shape) < 0.1
    mask[50:60, 70:80] = True
    learned, plain = (deconvolve(OPEN, support=7, mask=mask, restorer=one).image for one in ("auto", "map"))
    assert psnr(learned[~mask], SHARP[~mask]) > psnr(plain[~mask], SHARP[~mask]) + 0.5


def test_colour_is_restored_jointly():
    sharp = skimage.data.astronaut()[20:276:2, 100:356:2].astype(float)
    observed = np.stack([degrade(sharp[..., k], gaussian_kernel(), seed=k)[0] for k in range(3)], axis=-1)
    joint, plain = (deconvolve(observed, gaussian_kernel(), restorer=one).image for one in ("auto", "map"))
    apart = deconvolve(observed, gaussian_kernel(), shared_blur=False).image
    assert psnr(joint, sharp) > max(psnr(plain, sharp), psnr(apart, sharp)) + 0.3


def test_intervals_hold_the_truth_on_edges_too():
    result = deconvolve(OPEN, support=7, std=True)
    covered, slope = np.abs(result.image - SHARP) < 1.645 * result.std, np.hypot(*np.gradient(SHARP))
    edges = slope > np.quantile(slope, 0.95)
    assert 0.86 < covered.mean() < 0.95 and covered[edges].mean() > 0.8
    assert result.std[edges].mean() > 2 * np.median(result.std)
    errors = np.array([result.standard_errors[name] for name in result.alpha_names])
    assert (np.abs(result.alpha - ALPHA) < 1.645 * errors).all() and (errors < 0.15 * result.alpha).all()
    assert result.standard_errors["fwhm_vertical"] / result.fwhm[1] == pytest.approx(errors[1] / result.alpha[1], 0.05)


def chambolle(image, sigma):
    return denoise_tv_chambolle(image, weight=0.7 * sigma)


@pytest.mark.parametrize(("denoiser", "margin"), [(denoise, 0.2), (chambolle, -0.7)], ids=["jax", "numpy"])
def test_a_users_denoiser_restores(denoiser, margin):
    result = deconvolve(OPEN, support=7, restorer=denoiser)
    assert psnr(result.image) > psnr(map_result().image) + margin
    assert np.abs(result.image - map_result().image).mean() > 0.5 and result.settings["restorer"] == "denoiser"


@pytest.mark.slow
def test_the_blur_can_be_estimated_under_a_denoiser():
    start = (0.5, 0.45)  # from 0.6 up, the likelihood of a cut Gaussian leads to another maximum under any prior
    result = deconvolve(OPEN, prior=denoise, support=7, start={"alpha": start}, noise="white")
    assert distance(result.kernel, gaussian_kernel()) < 0.3 * distance(gaussian_kernel(start), gaussian_kernel())
    assert psnr(result.image) > psnr(OPEN) + 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"restorer": "best"}, "unknown restorer 'best'"),
        ({"restorer": lambda image: image}, "two arguments"),
        ({"restorer": lambda image, sigma: image[1:]}, "its image's shape"),
        ({"restorer": lambda image, sigma: image * jnp.nan}, "NaN"),
        ({"restorer": "learned", "prior": "points"}, "its own restorer"),
    ],
)
def test_a_bad_restorer_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        deconvolve(OPEN, support=7, **options)
