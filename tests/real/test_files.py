"""Files from real instruments, and the small cases beside the public data, read and restored as they should be."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import sapg_jax
from sapg_jax.cli import main
from sapg_jax.files import read_image, write_image


def found(*parts):
    if not (data := os.environ.get("SAPG_JAX_DATA")) or not (path := Path(data, *parts)).exists():
        pytest.skip(f"SAPG_JAX_DATA does not lead to {Path(*parts)}")
    return path


@pytest.mark.parametrize(
    ("name", "part", "optics"),
    [
        ("tiles_z.czi", None, {"pinhole": 2.066, "wavelength": [571, None]}),
        ("spots.lif", None, {"pinhole": 0.805}),
        ("sweep.lif", 0, {"pinhole": 0.908, "wavelength": list(range(550, 741, 10))}),
        ("yeast.nd2", None, {"wavelength": [None, 512]}),
    ],
)
def test_an_instrument_states_its_optics(name, part, optics):
    stated = read_image(found("instruments", name), part=part).optics
    assert {key: stated[key] for key in optics} == optics and "pinhole" in stated


@pytest.mark.slow
def test_transmitted_light_passes_through_beside_a_fluorescent_channel(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    path = found("instruments", "yeast.nd2")
    assert main(["sharpen", str(path), "-o", str(tmp_path / "out.npy")]) == 0
    before, after = read_image(path).data, np.load(tmp_path / "out.npy")
    assert np.array_equal(before[0], after[0]) and after[1].sum() == pytest.approx(before[1].sum(), rel=0.01)
    assert after[1].max() > before[1].max()


def test_the_cases_of_other_programs_are_read_rightly(tmp_path):
    def read(name):
        return read_image(found("..", "cases", "files", name))

    def through(name, suffix):
        notes = write_image(tmp_path / f"out{suffix}", (source := read(name)).data, source)
        return (tmp_path / f"out{suffix}").read_bytes(), " ".join(notes)

    assert read("imagej_step_of_one.tif").optics["voxel"] == [1000, 250, 250]
    assert read("ome_mixed_modes.ome.tif").optics["pinhole"] == [None, 1]
    assert np.round(read("bayer_bottom_up.fits").data.mean(axis=(0, 1)), -2).tolist() == [3000, 2000, 1000, 2000]
    assert read("jwst_advisory_flags.fits")._noise.flagged is None
    assert all(mark in through("ome_planes.ome.tif", ".ome.tif")[0] for mark in (b"2020-01-02", b'DeltaT="9.0"'))
    for name in ("nclx_colours.heic", "nclx_colours.avif"):
        assert b"cICP\x09\x10" in through(name, ".png")[0] and "BT.2020, PQ" in through(name, ".jpg")[1]
    through("jpeg_xmp.jpg", ".jpg")
    before, after = read("jpeg_xmp.jpg")._carried, read_image(tmp_path / "out.jpg")._carried
    assert (before["xmp"], before["comments"]) == (after["xmp"], after["comments"])


@pytest.mark.slow
@pytest.mark.parametrize("call", [sapg_jax.sharpen, sapg_jax.deconvolve])
def test_a_planet_gains_by_a_raw_star_and_undersampled_stars_keep_their_flux(call):
    with np.load(found("..", "cases", "images", "planet_and_star.npz")) as case:
        result = call(case["image"], **{"psf" if call is sapg_jax.sharpen else "blur": case["kernel"]})
        errors = [np.mean((each - case["sharp"]) ** 2) for each in (case["image"], result.image)]
        assert 10 * np.log10(errors[0] / errors[1]) > 3.6
    with np.load(found("..", "cases", "images", "undersampled_stars.npz")) as case:
        peaks = (case["sharp"] == ndimage.maximum_filter(case["sharp"], 3)) & (case["sharp"] > 200)
        before, after = (
            ndimage.uniform_filter(each - 100, 5)[peaks] for each in (case["image"], call(case["image"]).image)
        )
        np.testing.assert_allclose(after, before, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("soft_subject", -0.5), ("noisy_but_sharp", 5)])
def test_a_picture_in_focus_is_denoised_and_not_sharpened(name, least):
    with np.load(found("..", "cases", "images", f"{name}.npz")) as case:
        image, sharp = case["image"], case["sharp"].astype(float)
    result = sapg_jax.sharpen(image)
    assert 10 * np.log10(np.mean((image - sharp) ** 2) / np.mean((result.image - sharp) ** 2)) > least
