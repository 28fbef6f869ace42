"""TIFFs as ImageJ, Micro-Manager, Bio-Formats, GDAL and cameras write them."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from sapg_jax.errors import InputError
from sapg_jax.files import read_image, write_image
from tests.files.devices import cfa_tags, micro_manager, mosaic

GREY = np.random.default_rng(0).integers(0, 256, (40, 56), dtype=np.uint8)
OME = (
    '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="56" SizeY="40" SizeC="1" '
    'SizeZ="1" SizeT="1" {}><Channel ID="Channel:0:0" SamplesPerPixel="1"/><TiffData/></Pixels></Image></OME>'
)
RED = np.outer([257, 0, 0], np.arange(256)).astype(np.uint16)


@pytest.fixture
def through(tmp_path):
    """Write a TIFF and read it, and check that a TIFF made from it, as out.tif, reads the same."""

    def through(pixels=GREY, **options):
        tifffile.imwrite(tmp_path / "in.tif", pixels, metadata=None, **options)
        source = read_image(tmp_path / "in.tif")
        write_image(tmp_path / "out.tif", source.data, source)
        back = read_image(tmp_path / "out.tif")
        np.testing.assert_array_equal(back.data, source.data)
        assert back.pixel_size == pytest.approx(source.pixel_size)
        return source

    return through


@pytest.mark.parametrize(
    "options",
    [
        {"description": "ImageJ=1.54f", "photometric": "miniswhite"},
        {"description": "ImageJ=1.54f", "colormap": RED},
        {"description": OME.format(""), "colormap": RED},
    ],
)
def test_a_microscopes_look_up_table_only_changes_the_display(through, options):
    np.testing.assert_array_equal(through(**options).data, GREY)


@pytest.mark.parametrize(
    ("calibration", "expected"),
    [
        ("cf=0\nc0=-32768.0\nc1=1.0", GREY - 32768.0),
        ("cf=0\nc0=-100\nc1=1\nzeroclip=true", np.maximum(GREY - 100.0, 0)),
        ("cf=1\nc0=1\nc1=2\nc2=5.0E-1", 1 + 2.0 * GREY + 0.5 * GREY * GREY),
        ("cf=4\nc0=2\nc1=0.01", 2 * np.exp(GREY / 100)),
        ("cf=5\nc0=3\nc1=0.5", 3 * np.sqrt(GREY, dtype=float)),
        ("cf=6\nc0=2\nc1=1", 2 * np.log(np.where(GREY, 1.0 * GREY, np.nan))),
        ("cf=7\nc0=0\nc1=1\nc2=50\nc3=4", 4.0 * GREY / (GREY + 50.0)),
        ("cf=22", GREY),
    ],
    ids=range(8),
)
def test_imagejs_intensity_calibration_is_applied_once(through, calibration, expected):
    image = through(GREY.astype(np.uint16), description=f"ImageJ=1.54f\n{calibration}\nvunit=OD")
    np.testing.assert_allclose(image.data, expected, rtol=1e-6)
    assert ("dropped" if calibration == "cf=22" else "in OD") in image.notes[0]


@pytest.mark.parametrize(
    ("description", "resolution", "unit", "expected"),
    [
        ("ImageJ=1.51s\nunit=um", (62500, 62500), "CENTIMETER", (0.16, 0.16, "µm")),
        ("ImageJ=1.51s\nunit=um", ((2**32 - 1, 1),) * 2, "CENTIMETER", None),
        ("ImageJ=1.54f\nunit=cm", (50, 50), "CENTIMETER", (0.02, 0.02, "cm")),
        ("ImageJ=1.44p\nunit=µm\nvunit=°C".encode("latin-1"), (8, 8), "NONE", (0.125, 0.125, "µm")),
        ("ImageJ=1.54f\nunit=\\u00C5", (2, 2), "NONE", (0.5, 0.5, "Å")),
        ("ImageJ=1.54f\nunit=micron\nyunit=nm", (2, 2), "NONE", (0.5, 0.0005, "µm")),
        (OME.format('PhysicalSizeX="2" PhysicalSizeXUnit="µm"').encode("latin-1"), None, None, (2, 2, "µm")),
        (OME.format('PhysicalSizeX="90" PhysicalSizeXUnit="nm" PhysicalSizeY="1"'), None, None, (90, 1000, "nm")),
        ("5 µm steps".encode("latin-1"), (500, 500), "CENTIMETER", (20, 20, "µm")),
    ],
    ids=range(9),
)
def test_the_pixel_size_is_read_and_written_again(through, description, resolution, unit, expected):
    assert through(description=description, resolution=resolution, resolutionunit=unit).pixel_size == expected


def test_a_micro_manager_stack_keeps_its_calibration(tmp_path):
    xml = OME.format('PhysicalSizeX="0.16" PhysicalSizeY="0.16" PhysicalSizeZ="0.5"').replace('Z="1"', 'Z="2"')
    micro_manager(path := tmp_path / "a_MMStack.ome.tif", [GREY, GREY // 2], xml)
    with tifffile.TiffFile(path) as file:
        assert file.series[0].kind == "mmstack"
    source = read_image(path)
    np.testing.assert_array_equal(source.data, [GREY, GREY // 2])
    assert "Micro-Manager settings" in write_image(tmp_path / "out.tif", source.data, source)[0]
    back = read_image(tmp_path / "out.tif")
    assert (source.pixel_size, back.pixel_size, back.header["PhysicalSizeZ"]) == (*[(0.16, 0.16, "µm")] * 2, "0.5")

    # tifffile gives zeros for the planes that are indexed but lie past the end.
    path.write_bytes(path.read_bytes()[: -GREY.size - 300])
    with pytest.raises(InputError, match="absent"):
        read_image(path)


@pytest.mark.parametrize(
    ("dtype", "value", "text"),
    [
        ("i2", -9999, "-9999.0"),
        ("u2", 10000, " 1e4"),
        ("u1", 255, "255,0"),
        ("i8", 2**62 + 1, str(2**62 + 1)),
        ("f4", -9999.9, "-9999.9"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.finfo("f4").min, "-3.4028234663852886e+38"),
        ("f8", np.finfo("f8").min, "-1.7976931348623157e+308"),
        ("u1", None, "-9999"),
        ("i2", None, "0.5"),
        ("f4", None, "nan"),
        ("f4", None, "none"),
    ],
)
def test_gdals_no_data_is_found_in_any_type_and_spelling(through, tmp_path, dtype, value, text):
    pixels = (GREY // 2).astype(dtype)
    pixels[:6] = value or 0
    missing = np.isnan(through(pixels, extratags=[(42113, "s", 0, text)]).data)
    assert missing.sum() == missing[:6].sum() == (0 if value is None else 6 * 56)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert np.isnan(file.pages.first.nodata)


def test_georeferencing_is_kept_without_the_old_statistics(through, tmp_path):
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 1026, 34737, 9, 0)
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4.6e6, 0)), (34735, "H", 12, keys)]
    items = '<GDALMetadata><Item name="SCALE">2</Item>{}</GDALMetadata>'
    tags += [(34736, "d", 1, 298.25), (34737, "s", 0, "UTM 33 N|"), (274, "H", 1, 3)]
    source = through(extratags=[*tags, (42112, "s", 0, items.format('<Item name="STATISTICS_MEAN">9</Item>'))])
    with tifffile.TiffFile(tmp_path / "in.tif") as first, tifffile.TiffFile(tmp_path / "out.tif") as second:
        assert second.geotiff_metadata == first.geotiff_metadata and first.geotiff_metadata["ModelTiepoint"]
        assert second.pages.first.tags[42112].value == items.format("")
        np.testing.assert_array_equal(second.asarray(), GREY)
    assert "georeferencing" in write_image(tmp_path / "out.fits", source.data, source)[0]


@pytest.mark.parametrize("writer", ["libtiff", "tifffile"])
def test_jpeg_inside_tiff_gives_jpegs_table(tmp_path, writer):
    Image.fromarray(GREY).save(tmp_path / "a.jpg", quality=80)
    if writer == "libtiff":
        Image.fromarray(GREY).save(tmp_path / "a.tif", compression="jpeg", quality=80)
    else:
        options = {"compression": "jpeg", "compressionargs": {"level": 80}, "tile": (16, 16)}
        tifffile.imwrite(tmp_path / "a.tif", np.dstack([GREY] * 3), **options)
    jpeg, tiff = read_image(tmp_path / "a.jpg"), read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(tiff._noise.quantisation, jpeg._noise.quantisation)
    assert tiff.warnings == jpeg.warnings != ()


@pytest.mark.parametrize("orientation", [1, 2, 6])
def test_a_cfa_page_is_read_by_colour(through, orientation):
    samples = mosaic(np.broadcast_to(np.uint8([10, 20, 30]), (15, 22, 3)), "GBRG")
    image = through(samples, photometric="cfa", extratags=[*cfa_tags("GBRG"), (274, "H", 1, orientation)])
    assert (image.data == [10, 20, 30, 20]).all()


def test_a_mosaic_of_another_period_is_refused(through):
    with pytest.raises(InputError, match="demosaic it first"):
        through(photometric="cfa", extratags=cfa_tags("RGBGBRBRG"))
