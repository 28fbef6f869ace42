"""The command on z-stacks: the optics from files and flags, the order of the axes, and the calibration."""

import json

import numpy as np
import pytest
import tifffile

from tests.pipeline.test_volumes import CASE, known

STACK = CASE.observed.astype(np.uint16)
CALIBRATION = {"PhysicalSizeZ": 0.25, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}


@pytest.fixture
def ome():
    channel = {"EmissionWavelength": [520.0], "EmissionWavelengthUnit": ["nm"]}
    tifffile.imwrite("in.ome.tif", STACK, metadata={"axes": "ZYX", **CALIBRATION, "Channel": channel})


def test_the_flags_complete_the_optics_of_the_file(run, calls, ome):
    assert run("restore in.ome.tif -o out.npy --na 1.3 --index 1.515").status == 0
    assert calls[0]["volume"]
    assert calls[0]["optics"] == {"na": 1.3, "index": 1.515, "wavelength": 520, "voxel": [250, 100, 100]}


def test_one_line_names_what_the_optics_lack(refused, ome):
    refused("restore in.ome.tif -o out.tif --na 1.3", "with --index")


def test_a_z_stack_without_the_flag_gets_a_note_that_names_it(run, calls, ome):
    assert "--volume" in run("restore in.ome.tif -o out.npy").out and "volume" not in calls[0]


def test_an_imagej_stack_keeps_its_axes_and_its_calibration(run, tmp_path):
    metadata = {"axes": "ZCYX", "spacing": 0.25, "unit": "um"}
    tifffile.imwrite("in.tif", np.stack([STACK] * 2, axis=1), imagej=True, resolution=(10, 10), metadata=metadata)
    np.save("psf.npy", CASE.kernel)
    assert run("restore in.tif -o out.tif --psf psf.npy --json out.json --report out.html").status == 0
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "ZCYX" and file.imagej_metadata["spacing"] == 0.25
        assert file.pages[0].resolution == (10, 10)
        np.testing.assert_allclose(file.asarray()[:, 1], known().image, rtol=1e-3, atol=0.51)
    physical = json.loads((tmp_path / "out.json").read_text())["fwhm_physical"]["value"]
    assert physical == pytest.approx(np.multiply(known().fwhm, [0.1, 0.1, 0.25]), rel=1e-3)
