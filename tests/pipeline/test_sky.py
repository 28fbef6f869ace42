"""Skies: what is found and what is returned, against simulated truths and photutils."""

import os
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
import skimage.data
from astropy.io import fits
from scipy import ndimage

from experiments.real.photometry import before_and_after
from experiments.real.skies import STAR_FWHM
from experiments.simulated.sky import against_richardson_lucy, close_pairs, is_sky, photographs
from experiments.simulated.sky_fields import NOISE, SKY, Seeing, stars_on_galaxies
from experiments.simulated.stars import star_field
from sapg_jax import deconvolve
from sapg_jax.cli import main
from sapg_jax.files import load_result, read_image
from sapg_jax.model import blur_family
from sapg_jax.report import render_report
from sapg_jax.stars.profile import Profile

SEEING = Seeing(3.0, 4.765)
FIELD = stars_on_galaxies(160, SEEING, seed=5, stars=24, discs=5)
DATA = Path(os.environ.get("SAPG_JAX_DATA", "absent"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="SAPG_JAX_DATA does not name the public data")


@cache
def default():
    return deconvolve(FIELD.observed)


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_sky_is_recognised_and_its_seeing_and_noise_are_found():
    result = default()
    assert "is a sky" in result.notes[0] and result.settings["prior"] == "points" and result.warnings == []
    assert result.blur == "moffat" and result.alpha[1] / 2 + 1 == pytest.approx(4.765, rel=0.15)
    assert result.fwhm == pytest.approx([SEEING.seen_fwhm()] * 2, rel=0.02)
    assert result.sigma2**0.5 == pytest.approx(NOISE, rel=0.08) and result.noise.gain == pytest.approx(1, rel=0.4)


def test_stars_are_narrower_with_their_flux_and_place_and_no_rings():
    found = before_and_after(FIELD.observed, default().image, SEEING.seen_fwhm())
    assert found["stars"] >= 4 and found["new_dark_pixels"] == 0
    assert found["width_ratio_within"] == found["flux_change_within"] == found["shift_within"] == found["stars"]


def test_galaxies_come_closer_to_the_truth():
    starless = ndimage.distance_transform_edt(FIELD.truth() - FIELD.galaxies < SKY + 1e-6) > 4 * SEEING.fwhm
    lit = starless & (FIELD.galaxies > 3 * NOISE)
    before, after = (np.std((image - FIELD.truth())[lit]) for image in (FIELD.observed, default().image))
    assert after < before


def test_plain_richardson_lucy_is_beaten_and_close_pairs_are_separated():
    row = against_richardson_lucy(128, SEEING, 1.5, seed=7, iterations=150)
    assert all(row[f"{name}_ours_db"] > row[f"{name}_rl_db"] for name in ("linear", "asinh", "galaxies"))
    row = close_pairs(4, SEEING, seed=7)
    assert (row["separated"], row["in_input"]) == (row["pairs"], 0)


def test_elongated_and_gaussian_stars_get_their_own_families():
    result = deconvolve(stars_on_galaxies(128, Seeing(3.0, 3.0, 1.4), 1, stars=20, discs=3).observed)
    assert result.blur == "elliptical" and result.alpha[2] == pytest.approx(np.degrees(0.5), abs=2)
    assert result.alpha[0] / result.alpha[1] == pytest.approx(1.4, rel=0.04)
    assert deconvolve(star_field(128, 3.0, 2).observed).blur == "gaussian"


@pytest.mark.parametrize("family", ["gaussian", "moffat", "elliptical", "airy"])
def test_a_named_family_is_kept_with_its_own_alpha(family):
    result = deconvolve(FIELD.observed[:96], family, "points")
    assert result.blur == family
    np.testing.assert_allclose(result.kernel, blur_family(family).kernel(result.alpha, len(result.kernel)), atol=1e-6)


def test_saturation_rays_and_a_missing_border_do_not_mislead():
    image, generator = np.minimum(FIELD.observed, 8000), np.random.default_rng(0)
    rows, columns = generator.integers(12, 150, (2, 60))
    for step in range(3):
        image[rows + step, columns + step // 2] += 2000
    image = np.minimum(image, 8000)
    image[:, :10] = np.nan
    result = deconvolve(image)
    assert result.fwhm == pytest.approx(default().fwhm, rel=0.03) and result.noise.outliers > 140
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(image))
    assert np.all(result.image[image == 8000] == 8000)


def test_tiles_and_units_change_little():
    result = deconvolve(FIELD.observed * 1e-18 + 1e-12, tile=140)
    np.testing.assert_allclose((result.image - 1e-12) * 1e18, default().image, rtol=0.05, atol=4 * NOISE)


def test_the_standard_deviation_matches_that_over_fresh_noise():
    clean = 100 + ndimage.gaussian_filter(np.pad([[3000.0]], 16), 1.3)
    frames = clean + 5 * np.random.default_rng(0).standard_normal((20, *clean.shape))
    results = [deconvolve(frame, (clean - 100)[9:-9, 9:-9], "points", sigma2=25, std=True) for frame in frames]
    ratio = np.mean([one.std for one in results], axis=0) / np.std([one.image for one in results], axis=0, ddof=1)
    assert 0.6 < ratio[16, 16] < 2.5 and np.median(ratio) == pytest.approx(1, abs=0.15)


def test_doubts_about_a_sky():
    assert "inexact-kernel" in codes(deconvolve(FIELD.observed, Seeing(4.5).kernel()))
    assert codes(deconvolve(FIELD.observed, SEEING.kernel())) == []
    bead = ndimage.gaussian_filter(np.pad([[1e4]], 20), 1.5) + np.random.default_rng(0).standard_normal((41, 41))
    assert codes(deconvolve(bead, prior="points")) == ["vague-blur"]


def test_a_profile_is_exact_between_the_pixels():
    shift, (down, across) = np.array([[0.31, -0.44]]), np.mgrid[-4:5, -4:5]
    found, true = Profile(SEEING.kernel()).with_slopes(shift, 4)[0, 0], SEEING.image(down - 0.31, across + 0.44)
    np.testing.assert_allclose(found, true, atol=2e-3 * true.max())


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "moon", "rocket", "text", "cell", "gravel"])
def test_a_photograph_is_no_sky(name):
    assert not is_sky(getattr(skimage.data, name)())


def test_beads_are_a_sky_and_nuclei_are_not():
    generator = np.random.default_rng(0)
    points = generator.random((200, 200)) < 6e-4
    beads, nuclei = (
        ndimage.gaussian_filter(1.0 * one, 1.5) for one in (points, ndimage.distance_transform_edt(~points) < 5)
    )
    assert is_sky(generator.poisson(600 * beads + 0.1)) and not is_sky(generator.poisson(200 * nuclei + 5))


def test_the_report_shows_the_stars():
    page = render_report(default(), title="sky")
    assert 'id="stars"' in page and "asinh from" in page


@pytest.mark.parametrize(("name", "power", "factor"), [("ERR", 1, 1), ("VAR", 2, 1), ("WHT", -2, 70)])
def test_the_command_uses_what_a_fits_file_offers(name, power, factor, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir or "")
    image, flags = FIELD.observed.copy(), np.zeros(FIELD.observed.shape, np.int16)
    image[30:36, 40:46], flags[30:36, 40:46] = 5000, 4
    parts = {"SCI": image, name: factor * np.sqrt(FIELD.observed + 25) ** power, "DQ": flags}
    primary = fits.PrimaryHDU(header=fits.Header({"SATURATE": 9000}))
    fits.HDUList([primary, *(fits.ImageHDU(data, name=key) for key, data in parts.items())]).writeto(
        tmp_path / "a.fits"
    )
    words = ["restore", tmp_path / "a.fits", "-o", tmp_path / "b.fits", "--save-result", tmp_path / "b.npz"]
    assert main([*map(str, words)]) == 0
    result = load_result(tmp_path / "b.npz")
    assert any(f"extension {name}" in note for note in result.notes) and result.settings["prior"] == "points"
    assert result.sigma2 == pytest.approx(np.median(FIELD.observed + 25), rel=0.1)
    np.testing.assert_array_equal(np.isnan(fits.getdata(tmp_path / "b.fits")), flags > 0)
    assert np.any(image >= 9000) and result.missing[image >= 9000].all()


@pytest.mark.slow
@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(("name", "fwhm"), STAR_FWHM.items())
def test_a_real_sky(name, fwhm):
    result = deconvolve(read_image(DATA / "real" / name).data)
    found = before_and_after(result.observed, result.image, fwhm)
    assert np.mean(result.fwhm) == pytest.approx(fwhm, rel=0.12) and found["new_dark_pixels"] == 0
    assert found["width_ratio"] < 0.7 and found["flux_change"] < 0.02 and found["shift"] < 0.1


@needs_data
@pytest.mark.slow
def test_no_real_photograph_is_a_sky():
    assert sum(taken := [is_sky(image) for image in photographs(DATA)]) == 0 < len(taken)
