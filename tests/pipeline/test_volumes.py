"""Volumes, on specimens whose blur and noise share no code with the package. They share a shape, and so their code."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from experiments.baselines.richardson_lucy_3d import at_its_best
from experiments.simulated.specimens import DEPTH, OPTICS, gibson_lanni, recorded, widths
from sapg_jax import InputError, deconvolve
from sapg_jax.files import load_result, save_result
from sapg_jax.pipeline.prepare.volume_kernel import measured_kernel
from sapg_jax.report import render_report

CASE = recorded("filaments", (16, 32, 32), 500, seed=1)


def error_db(image):
    return 10 * np.log10(np.mean((image - CASE.sharp) ** 2))


@cache
def known():
    return deconvolve(CASE.observed, CASE.kernel)


def bell(sides, deviations):
    grids = np.ix_(*(np.arange(side) - (side - 1) / 2 for side in sides))
    values = np.exp(-sum((grid / deviation) ** 2 for grid, deviation in zip(grids, deviations, strict=True)) / 2)
    return values / values.sum()


def test_a_known_kernel_beats_richardson_lucy_at_its_best():
    result = known()
    assert error_db(result.image) < error_db(at_its_best(CASE, True, 1000).image) - 1
    assert result.image.min() >= 0 and result.converged and not result.warnings
    assert result.noise.gain == pytest.approx(1, rel=0.2)
    assert result.fwhm == pytest.approx(widths(CASE.kernel), rel=0.05)


def test_the_units_do_not_matter():
    np.testing.assert_allclose(deconvolve(64 * CASE.observed, CASE.kernel).image, 64 * known().image, rtol=0.01, atol=5)


def test_each_time_point_and_channel_is_its_own_volume_and_a_blank_one_is_kept():
    series = np.stack([CASE.observed, np.full_like(CASE.observed, 7)])[:, None].repeat(2, axis=1)
    result = deconvolve(series, CASE.kernel, channel_axis=1)
    assert result.image.shape == series.shape and len(result.planes) == 4
    np.testing.assert_allclose(result.image[0, 1], known().image, rtol=1e-3, atol=0.01)
    assert np.all(result.image[1] == 7) and [one.code for one in result.warnings] == ["left-unchanged"] * 2


def test_missing_voxels_stay_missing_and_spoil_nothing():
    holed = CASE.observed.copy()
    holed[5:7, 10:13, 10:13] = np.nan
    image = deconvolve(holed, CASE.kernel).image
    assert np.array_equal(np.isnan(image), np.isnan(holed))
    assert error_db(np.where(np.isnan(image), known().image, image)) < error_db(known().image) + 0.5


def test_a_volume_is_saved_and_drawn(tmp_path):
    save_result(tmp_path / "r.npz", known())
    loaded = load_result(tmp_path / "r.npz")
    assert np.array_equal(loaded.kernel, known().kernel) and loaded.fwhm == known().fwhm
    assert "projections" in render_report(loaded, title="filaments").lower()


def test_a_measured_kernel_is_centred_cleaned_and_resampled():
    bead = 1000 * bell((32, 40, 40), (4, 4, 4)) + 0.2
    kernel, notes = measured_kernel(bead, {"voxel": (300, 100, 100), "psf_voxel": (150, 50, 50)})
    assert np.abs(kernel - bell(kernel.shape, (2, 2.02, 2.02))).sum() < 0.03
    assert len(notes) == 2 and "background" in notes[0] and "resampled" in notes[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"volume": "yes"}, "True or False"),
        ({"blur": "widefield"}, "needs na"),
        ({"optics": OPTICS | {"index": None}}, "needs index"),
        ({"optics": OPTICS | {"wavelength": 0.52}}, "nanometres"),
        ({"optics": OPTICS | {"na": 1.6}}, "below the immersion"),
        ({"optics": {"aperture": 1.3}}, "keys among"),
        ({"volume": True, "blur": "disc"}, "3-D kernel"),
        ({"volume": True, "varying": True}, "for pictures"),
        ({"blur": np.zeros((3, 3, 3))}, "sum must be positive"),
        ({"volume": True, "image": CASE.observed[0]}, "needs 3 planes"),
        ({"volume": True, "image": np.ones((8, 32, 32))}, "constant"),
    ],
)
def test_what_cannot_be_a_volume_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        deconvolve(**{"image": CASE.observed} | arguments)


@pytest.mark.slow
def test_the_aberration_is_found_from_the_stack():
    case = recorded("spots", (24, 48, 48), 1000, seed=3, reach=1.0)
    result = deconvolve(case.observed, optics=OPTICS)
    assert result.fwhm == pytest.approx(widths(case.kernel), rel=0.15)
    true, perfect = (gibson_lanni(result.kernel.shape, depth) for depth in (DEPTH, 0.0))
    assert np.abs(result.kernel - true).sum() < np.abs(perfect - true).sum() / 2


@pytest.mark.slow
def test_a_gaussian_needs_no_optics():
    clean = ndimage.gaussian_filter(recorded("spots", (24, 48, 48), 1000, seed=4).sharp, (2.5, 2, 2))
    result = deconvolve(np.random.default_rng(0).poisson(clean), volume=True)
    assert result.blur == "gaussian" and result.fwhm == pytest.approx(2.355 * np.array([2, 2, 2.5]), rel=0.15)


@pytest.mark.slow
def test_blocks_leave_no_seam():
    case, kernel = recorded("nuclei", (12, 32, 128), 500, seed=2), bell((5, 7, 7), (1.2, 1.5, 1.5))
    observed = np.random.default_rng(0).poisson(ndimage.convolve(case.sharp, kernel))
    whole, blocks = (deconvolve(observed, kernel, tile=tile).image for tile in (None, 80))
    assert np.std(blocks - whole) < 0.3 * np.std(whole - case.sharp)
    assert np.abs(blocks - whole)[..., 30:34].max() < np.abs(whole - case.sharp).max() / 2
