"""Files are written here by other libraries' own calls, and must come back with the values put in."""

import os
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps

from experiments.simulated.file_forms import FORMS, sample_files, second_opinion
from sapg_jax.errors import InputError
from sapg_jax.files import read_image

GREY = np.random.default_rng(0).integers(0, 256, (40, 56), dtype=np.uint8)
WORDS = np.random.default_rng(1).integers(0, 65536, (40, 56, 4), dtype=np.uint16)
UNITS = {
    **dict.fromkeys(("16-bit", "tiled zstd", "unsigned by BZERO", "Rice"), (257, 0)),
    "12-bit": (16, 0),
    "signed.tif": (1, -128),
    "float 0 to 1": (1 / 255, 0),
    "1e-19": (1e-19, 0),
    "offset": (1, 3e4),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_values_that_were_saved(tmp_path, name):
    FORMS[name](tmp_path / name, GREY)
    image = read_image(tmp_path / name)
    gain, offset = next((units for word, units in UNITS.items() if word in name), (1, 0))
    planes = np.moveaxis(image.data, image.channel_axis or 0, 0).reshape(-1, *GREY.shape)
    assert len(planes) == (3 if "RGB" in name else 2 if "stack" in name else 1)
    assert image.channel_axis == (2 if "RGB" in name else None)
    assert image.data.dtype.isnative
    for plane in planes:
        np.testing.assert_allclose(plane, GREY * float(gain) + offset, 1e-6, 2 if "jpg" in name else 0)


def test_the_public_samples_agree_with_a_second_decoder():
    if not (data := os.environ.get("SAPG_JAX_DATA")):
        pytest.skip("SAPG_JAX_DATA does not name the data folder")
    if not (samples := sample_files(Path(data))):
        pytest.skip(f"SAPG_JAX_DATA is {data}, which has no samples in png/ or tiff/")
    for path in samples:
        np.testing.assert_array_equal(read_image(path).data, second_opinion(path), err_msg=path.name)


def test_colour_png_keeps_sixteen_bits_and_its_alpha(tmp_path):
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(WORDS))
    image = read_image(path)
    np.testing.assert_array_equal(image.data, WORDS[..., :3])
    np.testing.assert_allclose(image.opacity, WORDS[..., 3] / 65535, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_one_bit_pictures(tmp_path, name):
    Image.fromarray(GREY > 127).save(tmp_path / name)
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data / image.white, GREY > 127)


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_matches_a_viewer(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(np.dstack([GREY, GREY // 2, GREY // 3])).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as picture:
        np.testing.assert_array_equal(read_image(tmp_path / name).data, ImageOps.exif_transpose(picture))


def test_a_hyperstack_names_its_channels_and_pixel_size(tmp_path):
    stack = np.arange(2 * 3 * 40 * 56, dtype=np.uint16).reshape(2, 3, 40, 56)
    metadata = {"axes": "ZCYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 5), metadata=metadata)
    image = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, stack)
    assert (image.channel_axis, image.colour, image.pixel_size) == (1, False, (0.25, 0.2, "µm"))


def test_pages_written_one_at_a_time_are_a_stack(tmp_path):
    for shift in range(3):
        tifffile.imwrite(tmp_path / "a.tif", GREY // 2 + shift, append=True)
    image = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, [GREY // 2 + shift for shift in range(3)])
    assert image.channel_axis is None


def test_two_ome_images_need_a_choice(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as writer:
        writer.write(GREY)
        writer.write(GREY // 2)
    with pytest.raises(InputError, match="--series"):
        read_image(path)
    np.testing.assert_array_equal(read_image(path, part=1).data, GREY // 2)


def test_a_default_resolution_is_not_a_pixel_size(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "camera.jpg", dpi=(72, 72))
    Image.fromarray(GREY).save(tmp_path / "scan.png", dpi=(2540, 1270))
    assert read_image(tmp_path / "camera.jpg").pixel_size is None
    assert read_image(tmp_path / "scan.png").pixel_size == (pytest.approx(10), pytest.approx(20), "µm")


@pytest.mark.parametrize("zero", [0, 32768, 1e9])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_blank_becomes_nan_under_any_offset(tmp_path, kind, zero):
    stored = GREY.astype(np.int16)
    stored[3, 4] = -999
    hdu = kind(stored)
    hdu.header.update(BZERO=zero, BLANK=-999)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(tmp_path / "a.fits")
    expected = np.where(stored == -999, np.nan, GREY + float(zero))
    np.testing.assert_array_equal(read_image(tmp_path / "a.fits").data, expected)


def test_fits_prefers_the_science_extension_and_asks_between_equals(tmp_path):
    def write(name, *extensions):
        hdus = [fits.ImageHDU(GREY // (1 + i), name=extension) for i, extension in enumerate(extensions)]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / name)
        return tmp_path / name

    science, chips = write("a.fits", "ERR", "SCI"), write("b.fits", "CCD1", "CCD2")
    np.testing.assert_array_equal(read_image(science).data, GREY // 2)
    assert "--hdu" in read_image(science).notes[0]
    with pytest.raises(InputError, match="1 CCD1, 2 CCD2; choose one with --hdu"):
        read_image(chips)
    for part in ("ccd2", 2):
        np.testing.assert_array_equal(read_image(chips, part=part).data, GREY // 2)
    with pytest.raises(InputError, match="--hdu 7"):
        read_image(chips, part=7)


def test_a_turned_wcs_gives_arcseconds(tmp_path):
    cos, sin = np.cos(0.5) / 3600, np.sin(0.5) / 3600
    cards = {"CTYPE1": "RA---TAN", "CD1_1": -2 * cos, "CD1_2": 3 * sin, "CD2_1": 2 * sin, "CD2_2": 3 * cos}
    fits.writeto(tmp_path / "a.fits", GREY, fits.Header(cards))
    assert read_image(tmp_path / "a.fits").pixel_size == (pytest.approx(2), pytest.approx(3), "arcsec")
