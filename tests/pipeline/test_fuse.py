"""Several frames of one scene, as arrays and as files."""

import json
from functools import cache

import numpy as np
import pytest
import skimage.data
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage, signal

import sapg_jax
from experiments.corpus import blurs
from experiments.real.scoring import aligned_psnr, kernel_likeness
from experiments.simulated import dithers
from sapg_jax import InputError
from sapg_jax.cli import main
from sapg_jax.files import load_result, save_result
from sapg_jax.files.fits_wcs import with_finer_pixels
from sapg_jax.pipeline.frames import survey
from sapg_jax.pipeline.frames.registration import Registrar, mapped
from sapg_jax.report import render_report

pytestmark = pytest.mark.slow
SCENE, PART = skimage.data.camera() * 1.0, np.s_[90:218, 190:318]
SHIFTS = [(0, 0), (3, -5), (-6, 2), (4, 4), (-2, -7), (7, 0)]
EXPOSURES = [1, 1, 0.6, 1, 1.4, 1]
PASSER = np.s_[84:104, 12:28]


@cache
def burst():
    """Fuse six shaken frames, one of them with a passer-by, and a seventh of another scene."""
    generator = np.random.default_rng(0)
    kernels = [blurs.shake(generator) for _ in SHIFTS]
    frames = [
        exposure * np.roll(signal.fftconvolve(SCENE, kernel, "same"), shift, (0, 1))[PART]
        + generator.normal(0, 1.5, (128, 128))
        for kernel, shift, exposure in zip(kernels, SHIFTS, EXPOSURES, strict=True)
    ]
    frames[3][PASSER] = 250
    return frames, kernels, sapg_jax.fuse([*frames, skimage.data.coins()[:128, :128]])


def test_a_burst_is_sharper_than_any_of_its_frames():
    frames, _, result = burst()
    best = max(aligned_psnr(frame, SCENE[PART]).psnr for frame in frames)
    found = aligned_psnr(result.image, SCENE[PART])
    assert found.psnr > best + 4 and np.abs(found.shift).max() <= 1 and result.verdict == "restored"
    np.testing.assert_allclose(result.observed, frames[0], rtol=1e-6)


def test_each_frame_is_described():
    _, kernels, result = burst()
    *used, other = result.frames
    assert np.median([kernel_likeness(one.kernel, kernel) for one, kernel in zip(used, kernels, strict=True)]) > 0.8
    np.testing.assert_allclose([one.shift for one in used], SHIFTS, atol=1.2)
    np.testing.assert_allclose([one.exposure for one in used], EXPOSURES, rtol=0.05)
    assert sum(one.weight for one in used) == pytest.approx(1) and used[0].noise == pytest.approx(1.5, rel=0.3)
    assert other.weight == 0 and any("frame 6 was dropped" in note for note in result.notes)


def test_a_passer_by_is_left_out():
    assert abs(np.mean((burst()[2].image - SCENE[PART])[80:100, 8:24])) < 4


def test_the_frames_are_saved_and_reported(tmp_path):
    save_result(tmp_path / "fused.npz", result := burst()[2])
    for saved, frame in zip(load_result(tmp_path / "fused.npz").frames, result.frames, strict=True):
        np.testing.assert_equal(tuple(saved), tuple(frame))
    assert 'id="frames"' in (page := render_report(result, title="burst")) and f"{result.frames[1].weight:.1%}" in page


@pytest.mark.parametrize("degrees", [0, 1.5, -7, 180])
def test_a_turned_frame_is_placed_to_a_fraction_of_a_pixel(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, middle = np.array([[cos, -sin], [sin, cos]]), np.array([255.5, 255.5])
    source = middle + np.array([2.3, -4.6]) - turn @ middle
    other = ndimage.gaussian_filter(ndimage.affine_transform(SCENE, turn, source), 2)[128:384, 128:384]
    matrix = Registrar(SCENE[128:384, 128:384], 3.0).place(other).matrix
    corners = np.array([[30, 30, 226, 226], [30, 226, 30, 226]])
    np.testing.assert_allclose(turn @ (mapped(matrix, corners) + 128) + source[:, None] - 128, corners, atol=0.3)


def sky_header(shift=(0, 0)):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [150, 2], [-1e-4, 1e-4]
    wcs.wcs.crpix = [40 + shift[1], 50 + shift[0]]
    return wcs.to_header()


def test_dithered_files_give_narrow_stars_on_a_finer_grid_with_their_coordinates(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    night, folder = dithers.dithered(96, 12, 0), tmp_path / "night"
    folder.mkdir()
    for number, (frame, shift) in enumerate(zip(night.frames, night.shifts, strict=True)):
        fits.writeto(folder / f"{number:02}.fits", frame, sky_header(shift))
    out, record = tmp_path / "out.fits", tmp_path / "out.json"
    assert main(["fuse", str(folder), "-o", str(out), "--scale", "2", "--json", str(record)]) == 0
    image, header = fits.getdata(out, header=True)
    scores = dithers.scores(night, image)
    assert image.shape == (192, 192) and scores["fwhm"] < scores["fwhm of the best frame"] / 1.5
    assert scores["median flux error"] < 0.02 and scores["found"] > 0.9 * scores["found in the mean"]
    np.testing.assert_allclose(WCS(header).all_pix2world(20.5, 60.5, 0), WCS(sky_header()).all_pix2world(10, 30, 0))
    shifts = [frame["shift"] for frame in json.loads(record.read_text())["frames"]]
    np.testing.assert_allclose(shifts, night.shifts, atol=0.1)
    assert main(["fuse", str(folder), "-o", str(out)]) == 2


def test_a_distortion_is_kept_on_a_finer_grid():
    header = sky_header()
    header.update(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=1e-3, B_1_1=-2e-3)
    finer = WCS(fits.Header.fromstring(with_finer_pixels(header.tostring(), 2)))
    np.testing.assert_allclose(finer.all_pix2world(180.5, 0.5, 0), WCS(header).all_pix2world(90, 0, 0), rtol=1e-10)


def test_a_long_series_uses_its_sharpest_frames(monkeypatch):
    monkeypatch.setattr(survey, "MOST_FRAMES", 3)
    widths, generator = [2.5, 3, 1, 3, 1.2, 2.8], np.random.default_rng(0)
    frames = np.array(
        [ndimage.gaussian_filter(SCENE, width)[PART] + generator.normal(0, 2, (128, 128)) for width in widths]
    )
    assert [one.weight > 0 for one in sapg_jax.fuse(frames).frames] == [True, False, True, False, True, False]


@pytest.mark.parametrize(
    ("frames", "options", "cause"),
    [
        ([SCENE[PART]], {}, "two frames or more"),
        (SCENE, {}, "list of pictures"),
        (None, {}, "list of pictures"),
        ([SCENE[PART]] * 2, {"scale": 3}, "1 or 2"),
        ([SCENE[PART]] * 2, {"kind": "cat"}, "kind"),
        ([SCENE[:20, :20]] * 2, {}, "too small"),
        ([np.ones((64, 64))] * 2, {}, "constant"),
        ([SCENE[PART], np.ones((128, 128, 3))], {}, "3 channels"),
        ([SCENE[PART], skimage.data.coins()[:128, :128], np.full((128, 128), np.nan)], {}, "could be matched"),
        (["absent.png", "too.png"], {}, "absent.png"),
    ],
)
def test_frames_that_cannot_be_fused_are_refused(frames, options, cause):
    with pytest.raises(InputError, match=cause):
        sapg_jax.fuse(frames, **options)
