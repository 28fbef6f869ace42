"""CZI, ND2 and LIF, and the OME-TIFF that is written from them."""

import numpy as np
import ome_types
import pytest
import tifffile

from sapg_jax.errors import InputError
from sapg_jax.files import read_image, write_image
from tests.files import devices

STACK = np.random.default_rng(0).integers(1, 4096, (3, 2, 20, 28), dtype=np.uint16)
WRITERS = {
    "czi": devices.zeiss_stack,
    "nd2": lambda path, stack: devices.nikon(path, stack[None]),
    "lif": devices.leica,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_takes_its_voxels_and_optics_into_an_ome_tiff(tmp_path, name):
    WRITERS[name](tmp_path / "a", STACK)
    source = read_image(tmp_path / "a")
    np.testing.assert_array_equal(source.data, STACK, strict=True)
    height = 0.1 if name == "nd2" else 0.2
    assert (source.format, source.channel_axis, source.colour) == (name, 1, False)
    assert source.pixel_size == (0.1, height, "µm")
    assert (source.header["NumericalAperture"], source.header["Channel 1 EmissionWavelength"]) == ("1.4", "520")

    write_image(tmp_path / "a.tif", source.data, source)
    assert read_image(tmp_path / "a.tif").header == source.header
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), STACK)
        ome = ome_types.from_xml(file.ome_metadata)
        assert file.series[0].axes == "ZCYX"
    pixels = ome.images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_y, pixels.physical_size_z) == (0.1, height, 0.3)
    assert (ome.instruments[0].objectives[0].lens_na, ome.images[0].objective_settings.refractive_index) == (1.4, 1.518)
    channels = [(one.name, one.excitation_wavelength, one.emission_wavelength) for one in pixels.channels]
    assert channels == [("DAPI", 405, 461), ("<GFP> & co", 488, 520)]
    assert "microscope metadata" in write_image(tmp_path / "a.fits", source.data, source)[0]


@pytest.mark.parametrize("name", WRITERS)
def test_positions_are_series(tmp_path, name):
    planes = STACK[:2, 0]
    if name == "czi":
        devices.zeiss(tmp_path / "a", [(planes[i], {"scene": i, "location": (10 * i, -5)}) for i in range(2)])
    elif name == "nd2":
        devices.nikon(tmp_path / "a", planes[:, None, None])
    else:
        devices.leica(tmp_path / "a", *planes[:, None, None])
    with pytest.raises(InputError, match=r"0 \(20 x 28\), 1 \(20 x 28\); choose one with --series"):
        read_image(tmp_path / "a")
    for index, plane in enumerate(planes):
        np.testing.assert_array_equal(read_image(tmp_path / "a", part=index).data, plane)


def test_czi_tiles_are_joined_and_their_gaps_are_missing(tmp_path):
    tiles = [(STACK[0, 0], {"location": (-28, 0)}), (STACK[0, 1], {"location": (0, 20)})]
    devices.zeiss(tmp_path / "a", tiles, compression_options="zstd1:")
    gap = np.full((20, 28), np.nan)
    np.testing.assert_array_equal(read_image(tmp_path / "a").data, np.block([[STACK[0, 0], gap], [gap, STACK[0, 1]]]))


def test_czi_colours_are_stored_blue_first(tmp_path):
    devices.zeiss(tmp_path / "a", [(np.moveaxis(STACK[:, 0], 0, -1), {})])
    source = read_image(tmp_path / "a")
    assert (source.channel_axis, source.colour) == (2, True)
    write_image(tmp_path / "a.tif", source.data, source)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), np.moveaxis(STACK[::-1, 0], 0, -1))
    assert read_image(tmp_path / "a.tif").header["NumericalAperture"] == "1.4"


def test_the_frames_that_an_nd2_lacks_are_missing(tmp_path):
    devices.nikon(tmp_path / "a", STACK[None], frames=2)
    image = read_image(tmp_path / "a")
    np.testing.assert_array_equal(image.data, [*STACK[:2], np.full((2, 20, 28), np.nan)])
    assert (image.white, image.notes) == (4095, ("1 of its 3 frames hold no data, and are missing",))


def test_a_lif_scan_in_depth_has_its_depths_for_rows(tmp_path):
    devices.leica(tmp_path / "a", STACK[0, 0][:, None, None])
    image = read_image(tmp_path / "a")
    np.testing.assert_array_equal(image.data, STACK[0, 0])
    assert image.pixel_size == (0.1, 0.3, "µm")
