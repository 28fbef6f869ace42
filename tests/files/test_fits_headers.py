"""What a FITS header says of the axes, the pixel size and the sensor."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from sapg_jax.files import read_image, write_image
from tests.files.devices import mosaic

GREY = np.random.default_rng(0).integers(0, 256, (40, 56), dtype=np.uint8)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0, "CRPIX1": 28, "CRPIX2": 20}
ARCSEC = 1 / 3600


def read(folder, cards, data=GREY, *more):
    fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards)), *more]).writeto(folder / "a.fits", overwrite=True)
    return read_image(folder / "a.fits")


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (SKY | {"PC1_1": -0.25 * ARCSEC, "PC2_2": 0.5 * ARCSEC}, (0.25, 0.5, "arcsec")),
        (SKY | {"CDELT1": -2 * ARCSEC, "CDELT2": 3 * ARCSEC, "CROTA2": 30.0}, (2, 3, "arcsec")),
        (SKY | {"CDELT1": 1.0, "CDELT2": 30.0, "CUNIT1": "arcmin", "CUNIT2": "arcsec"}, (60, 30, "arcsec")),
        (SKY | {"CTYPE1": "RA---TAN-SIP", "CD1_1": ARCSEC, "CD2_2": ARCSEC}, (1, 1, "arcsec")),
        (SKY | {"CD1_1": ARCSEC, "CD2_2": ARCSEC, "A_ORDER": 2, "B_ORDER": 2, "A_1_0": 0.5}, (1.5, 1, "arcsec")),
        (SKY, None),
        (SKY | {"PIXSCALE": 0.4}, (0.4, 0.4, "arcsec")),
        ({"CDELT1": 2.0, "CDELT2": 3.0, "CUNIT1": "um", "CUNIT2": "mm"}, (2, 3000, "µm")),
        ({"CDELT1": 2.0, "CDELT2": 3.0, "CTYPE1": "WAVE", "CUNIT1": "nm", "CUNIT2": "arcsec"}, None),
        ({"CDELT1": 1.0, "CDELT2": 1.0}, None),
    ],
)
def test_the_pixel_size_follows_the_wcs(tmp_path, capfd, cards, expected):
    assert read(tmp_path, cards).pixel_size == pytest.approx(expected)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["out.fits", "out.fits.fz"])
def test_a_tabulated_wcs_has_no_one_pixel_size_and_keeps_its_table(tmp_path, name):
    corners = np.array([[[[150, 2], [150.01, 2]], [[150, 2.01], [150.02, 2.01]]]])
    columns = [fits.Column("COORDS", "8D", "deg", dim="(2,2,2)", array=corners)]
    columns += [fits.Column(axis, "2D", array=[[1, side]]) for axis, side in (("X", 56), ("Y", 40))]
    cards = {"CTYPE1": "RA---TAB", "CTYPE2": "DEC--TAB"}
    for i, axis in ((1, "X"), (2, "Y")):
        cards |= {f"CUNIT{i}": "deg", f"CDELT{i}": 1.0, f"PV{i}_3": i}
        cards |= {f"PS{i}_0": "LOOKUP", f"PS{i}_1": "COORDS", f"PS{i}_2": axis}
    table = fits.BinTableHDU.from_columns(columns, name="LOOKUP")
    source = read(tmp_path, cards, GREY, table, fits.ImageHDU(GREY, name="ERR"))
    assert source.pixel_size is None
    assert write_image(tmp_path / name, source.data, source) == ["the output leaves out the input's other HDUs (ERR)"]
    with fits.open(tmp_path / name) as hdus:
        np.testing.assert_allclose(WCS(hdus[-2].header, hdus).pixel_to_world_values(55, 39), (150.02, 2.01))
    del cards["PS1_1"]
    assert read(tmp_path, cards, GREY, table).pixel_size is None


@pytest.mark.parametrize(("cards", "merged"), [({}, True), ({"INHERIT": True}, True), ({"INHERIT": False}, False)])
def test_an_extension_can_refuse_the_primary_header(tmp_path, cards, merged):
    image = read(tmp_path, {"PIXSCALE": 0.4}, None, fits.ImageHDU(GREY, fits.Header(cards)))
    assert (image.pixel_size is not None, "PIXSCALE" in image.header) == (merged, merged)


@pytest.mark.parametrize(
    ("kinds", "shape", "axis", "colour"),
    [
        (("WAVE", "RA---TAN", "DEC--TAN"), (20, 24, 3), 2, False),
        (("WAVE", "RA---TAN", "DEC--TAN"), (20, 24, 9), 2, False),
        (("RA---TAN", "FREQ", "DEC--TAN"), (20, 3, 24), 1, False),
        (("RA---TAN", "DEC--TAN", "WAVE"), (3, 20, 24), None, True),
        (("RA---TAN", "DEC--TAN", "RGB"), (3, 20, 24), 0, True),
    ],
)
def test_a_cubes_picture_is_its_sky(tmp_path, kinds, shape, axis, colour):
    cards = {f"CTYPE{i}": kind for i, kind in enumerate(kinds, start=1)}
    cards |= {f"CDELT{i}": {"R": 2, "D": 3}.get(kind[0], 7) * ARCSEC for i, kind in enumerate(kinds, start=1)}
    image = read(tmp_path, cards, cube := np.arange(np.prod(shape), dtype=np.float32).reshape(shape))
    assert (image.channel_axis, image.colour) == (axis, colour)
    assert image.pixel_size == pytest.approx((2, 3, "arcsec"))
    write_image(tmp_path / "out.fits", image.data, image)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "out.fits"), cube)


@pytest.mark.parametrize(("cards", "pattern"), [({}, "RGGB"), ({"XBAYROFF": 1}, "GRBG"), ({"YBAYROFF": 1}, "GBRG")])
@pytest.mark.parametrize("shape", [(40, 56), (39, 55)])
def test_a_bayer_frame_is_four_planes_and_is_written_as_a_mosaic(tmp_path, cards, pattern, shape):
    samples = mosaic(GREY[: shape[0], : shape[1], None] // 8 + np.uint8([0, 100, 200]), pattern)
    image = read(tmp_path, {"BAYERPAT": "RGGB", "PIXSCALE": 0.5, **cards}, samples)
    assert (image.data.shape, image.channel_axis, image.pixel_size) == ((20, 28, 4), 2, (1, 1, "arcsec"))
    assert (image.data // 100 == [0, 1, 2, 1]).all() and "mosaic" in image.notes[0]
    assert write_image(tmp_path / "out.fits", image.data + 0.5, image) == []
    np.testing.assert_array_equal(fits.getdata(tmp_path / "out.fits"), samples + 0.5)
    assert "mosaic pattern" in write_image(tmp_path / "out.png", image.data, image)[0]


def test_a_demosaiced_cube_or_a_mono_camera_is_no_mosaic(tmp_path):
    assert read(tmp_path, {"BAYERPAT": "RGGB"}, np.stack([GREY] * 3)).data.shape == (3, 40, 56)
    assert read(tmp_path, {"BAYERPAT": "NONE"}).data.shape == (40, 56)
