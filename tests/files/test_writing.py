"""What is written is read back here by other libraries, wherever they can."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms

from experiments.simulated.file_forms import FORMS
from sapg_jax.errors import InputError
from sapg_jax.files import read_image, write_image

GREY = np.random.default_rng(0).integers(0, 256, (40, 56), dtype=np.uint8)
COLOUR = np.dstack([GREY, GREY // 2, GREY // 3])
FLOAT_READERS = {
    ".tif": tifffile.imread,
    ".fits": fits.getdata,
    ".FITS.gz": fits.getdata,
    ".fits.fz": fits.getdata,
    ".npy": np.load,
}


@pytest.mark.parametrize("suffix", FLOAT_READERS)
def test_float_formats_keep_every_value(tmp_path, suffix):
    values = (GREY - 100.25).astype(np.float32) * np.float32(1e-19)
    values[2, 3] = np.nan
    assert write_image(tmp_path / f"a{suffix}", values) == []
    np.testing.assert_array_equal(FLOAT_READERS[suffix](tmp_path / f"a{suffix}"), values)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_converts_to_every_float_format(tmp_path, name):
    FORMS[name](tmp_path / name, GREY)
    source = read_image(tmp_path / name)
    for suffix in (".tif", ".fits", ".npy"):
        write_image(tmp_path / f"out{suffix}", source.data, source)
        back = read_image(tmp_path / f"out{suffix}")
        data = back.data if source.channel_axis is None else np.moveaxis(back.data, back.channel_axis, -1)
        assert data.dtype.kind == "f"
        np.testing.assert_array_equal(data, source.data)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    shape=st.lists(st.integers(2, 7), min_size=2, max_size=4),
    dtype=st.sampled_from(["?", "u1", "i1", ">u2", "i2", "u4", "i8", "f2", ">f4", "f8"]),
    suffix=st.sampled_from([".tif", ".fits", ".npy"]),
)
def test_any_array_survives_a_float_format(tmp_path_factory, shape, dtype, suffix):
    data = np.random.default_rng(0).integers(-100, 100, shape).astype(dtype)
    write_image(path := tmp_path_factory.getbasetemp() / f"any{suffix}", data)
    back = read_image(path)
    restored = back.data if back.channel_axis is None else np.moveaxis(back.data, back.channel_axis, -1)
    np.testing.assert_array_equal(restored, data)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_the_depth_and_counts_clipped_pixels(tmp_path, dtype):
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(COLOUR.astype(dtype)))
    values, expected = COLOUR + 0.3, COLOUR.astype(dtype)
    values[0, 0], values[1, 1, 2] = -5, 1e6
    expected[0, 0], expected[1, 1, 2] = 0, np.iinfo(dtype).max
    (note,) = write_image(tmp_path / "out.png", values, read_image(tmp_path / "in.png"))
    assert note.startswith("2 pixels") and "clipped" in note
    np.testing.assert_array_equal(imagecodecs.imread(tmp_path / "out.png"), expected, strict=True)


def test_missing_pixels_stay_marked_in_png(tmp_path):
    values = GREY.astype(float)
    values[5:8, 9] = np.nan
    assert any("3 missing" in note for note in write_image(tmp_path / "a.png", values))
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").transparent, np.isnan(values))


@pytest.mark.parametrize("values", [GREY * 1e-19, GREY + 1e6, GREY - 1000.0])
def test_values_that_integers_would_destroy_are_refused(tmp_path, values):
    with pytest.raises(InputError, match=r"write \.tif"):
        write_image(tmp_path / "a.png", values)
    assert not list(tmp_path.iterdir())


def test_rescaling_is_asked_for_and_stated(tmp_path):
    (note,) = write_image(tmp_path / "a.png", GREY * 1e-19, white=255e-19)
    assert "2.55e-17 is written as 65535" in note
    np.testing.assert_array_equal(imagecodecs.imread(tmp_path / "a.png"), GREY * np.uint16(257))


@pytest.mark.parametrize(("name", "shape", "cause"), [("a.png", (5, 8, 8), "one grey"), ("a.bmp", (8, 8), "end it")])
def test_an_unfit_output_is_refused(tmp_path, name, shape, cause):
    with pytest.raises(InputError, match=cause):
        write_image(tmp_path / name, np.ones(shape))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_profile_resolution_and_alpha_carry_over(tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(np.dstack([COLOUR, GREY])).save(tmp_path / "in.png", icc_profile=profile, dpi=(2540, 1270))
    source = read_image(tmp_path / "in.png")
    notes = write_image(path := tmp_path / f"out{suffix}", source.data, source)
    back = read_image(path)
    assert back.icc_profile == profile
    assert back.pixel_size == (pytest.approx(10), pytest.approx(20), "µm")
    if suffix == ".jpg":
        assert notes == ["the output's format cannot hold the input's alpha channel"]
    else:
        np.testing.assert_allclose(back.opacity * 255, GREY, atol=1e-4)


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_exif_carries_over_without_turning_the_picture_twice(tmp_path, suffix):
    exif = Image.Exif()
    exif[274], exif[272] = 6, "Pinhole"
    Image.fromarray(GREY).save(tmp_path / "in.jpg", exif=exif)
    source = read_image(tmp_path / "in.jpg")
    write_image(tmp_path / f"out{suffix}", source.data, source)
    with Image.open(tmp_path / f"out{suffix}") as picture:
        assert (picture.size, dict(picture.getexif())) == ((40, 56), {272: "Pinhole"})


@pytest.mark.parametrize("suffix", [".fits", ".fits.fz"])
def test_the_wcs_and_header_carry_over_without_the_old_scaling(tmp_path, suffix):
    wcs = WCS(naxis=3)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN", "FREQ"], [150, 2, 1e9]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-1e-4, 1e-4, 1e6], [20, 30, 1]
    science = fits.ImageHDU(GREY[None].astype(np.uint16), wcs.to_header(), name="SCI")
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "Mine"}))
    fits.HDUList([primary, science]).writeto(tmp_path / "in.fits", checksum=True)
    source = read_image(tmp_path / "in.fits")
    write_image(path := tmp_path / f"out{suffix}", source.data + 0.5, source)
    data, header = fits.getdata(path, header=True, checksum=True)
    np.testing.assert_array_equal(data, GREY[None] + 0.5)
    assert header["TELESCOP"] == "Mine"
    np.testing.assert_allclose(WCS(header).pixel_to_world_values(3, 4, 0), wcs.pixel_to_world_values(3, 4, 0))


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZCYX", "unit": "um", "spacing": 2.0}},
        {"ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}},
    ],
)
def test_a_microscope_stack_keeps_its_axes_and_calibration(tmp_path, options):
    stack = np.arange(2 * 3 * 40 * 56, dtype=np.uint16).reshape(2, 3, 40, 56)
    tifffile.imwrite(tmp_path / "in.tif", stack, photometric="minisblack", **options)
    source = read_image(tmp_path / "in.tif")
    write_image(tmp_path / "out.tif", source.data + np.float32(0.5), source)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.series[0].axes, file.series[0].kind) == ("ZCYX", next(iter(options)))
        np.testing.assert_array_equal(file.asarray(), stack + 0.5)
    assert read_image(tmp_path / "out.tif").pixel_size == (0.25, 0.25, "µm")
