"""No file is lost, and none is left half written. `deconvolve` is replaced here by an echo."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import sapg_jax
from sapg_jax.cli import saving
from sapg_jax.errors import DivergenceError, InputError
from tests.cli.examples import GREY, echo_result
from tests.files.results import KERNEL

resource = pytest.importorskip("resource")


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ("-o old.npy", "old.npy exists; --force"),
        ("-o a.npy --json old.npy", "old.npy exists; --force"),
        ("-o in.npy --force", "is an input"),
        ("-o link.npy --force", "is an input"),
        ("-o . --force", "is an input"),
        ("-o old.npy --mask old.npy --force", "is an input"),
        ("-o a.npy --std ./a.npy", "would be both"),
        ("-o absent/a.npy", "folder does not exist"),
        ("-o old.npy/a.npy", "cannot write"),
        ("-o a.npy --json pipe --force", "not a file"),
        ("-o a.bmp", "cannot tell a format"),
        ("-o a.png --white 0", "--white must be"),
        (f"-o {'a' * 300}.npy", "too long"),
    ],
)
def test_a_bad_output_is_found_before_the_work(refused, calls, outputs, cause):
    np.save("old.npy", GREY.T)
    Path("link.npy").symlink_to("in.npy")
    os.mkfifo("pipe")
    refused(f"restore in.npy {outputs}", cause)
    assert not calls


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_found_before_the_work(refused, calls):
    Path("locked").mkdir(mode=0o500)
    refused("restore in.npy -o locked/a.npy", "permission denied")
    assert not calls


def test_force_replaces(run, calls):
    Path("out.npy").write_text("old")
    assert run("restore in.npy -o out.npy --force").status == 0
    np.testing.assert_array_equal(np.load("out.npy"), GREY)


def test_a_file_that_appears_during_the_work_is_kept(run, calls, monkeypatch):
    def slow(image, **settings):
        Path("out.npy").write_text("theirs")
        return echo_result(image)

    monkeypatch.setattr(sapg_jax, "deconvolve", slow)
    assert run("restore in.npy -o out.npy --json out.json").status == 2
    assert (names(), Path("out.npy").read_text()) == (["in.npy", "out.npy"], "theirs")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_between_outputs_leaves_none(run, calls, monkeypatch, number):
    monkeypatch.setattr(saving, "save_json", lambda *_, **__: signal.raise_signal(number))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("restore in.npy -o out.npy --json out.json") == (1, "", "Error: interrupted\n")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert names() == ["in.npy"]


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.fits", "a.npy"])
def test_a_full_disk_leaves_nothing(run, calls, name):
    # The kernel refuses to grow a file past this limit, much as it does on a full disk.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        status, _, err = run("restore in.npy -o", name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and err.startswith(f"Error: cannot write {name}: ") and err.count("\n") == 1
    assert names() == ["in.npy"]


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("the image is constant"), 2, "the image is constant"),
        (DivergenceError("lower step_size"), 1, "lower step_size"),
        (MemoryError(), 1, "out of memory"),
        (KeyError("odd"), 1, "unexpected KeyError"),
    ],
)
def test_each_failure_has_its_status_and_one_line(run, calls, monkeypatch, error, status, line):
    def fail(image, **settings):
        raise error

    monkeypatch.setattr(sapg_jax, "deconvolve", fail)
    ran = run("restore in.npy -o out.npy")
    assert ran.status == status and line in ran.err and ran.err.count("\n") == 1


def test_physical_units_and_notes_reach_the_screen_and_the_json(run, calls):
    fits.writeto("in.fits", GREY + 45.0, fits.Header({"PIXSCALE": 2.0}))
    _, out, err = run("restore in.fits -o out.png --json out.json")
    record = json.loads(Path("out.json").read_bytes())
    assert "2.5 × 4 arcsec" in out and record["fwhm_physical"] == {"value": [2.5, 4.0], "unit": "arcsec"}
    assert any("FITS header" in note and note in out for note in record["notes"])
    assert err == "Warning: σ² is on its bound.\n"


def test_missing_pixels_stay_marked(run, calls):
    np.save("holed.npy", holed := np.where(GREY < 9, np.nan, GREY))
    assert run("restore holed.npy -o out.fits").status == 0
    np.testing.assert_array_equal(fits.getdata("out.fits"), holed)


@pytest.mark.parametrize(
    ("quality", "words", "warned"),
    [(95, "--noise white", True), (95, "--method paper", True), (95, "", False), (100, "--noise white", False)],
)
def test_a_lossy_jpeg_gets_a_warning_if_its_noise_is_taken_for_white(run, calls, quality, words, warned):
    Image.fromarray(GREY).save("in.jpg", quality=quality)
    assert ("JPEG compression" in run(f"restore in.jpg -o out.npy --json out.json {words}").err) == warned
    assert ("JPEG compression" in Path("out.json").read_text()) == warned


def test_quiet_prints_only_warnings(run, calls):
    assert run("restore in.npy -o out.npy -q") == (0, "", "Warning: σ² is on its bound.\n")


def test_the_kernel_and_the_errors_are_exact_as_floats_and_visible_as_pictures(run, calls):
    run("restore in.npy -o a.npy --save-kernel kernel.tif --std std.tif")
    np.testing.assert_array_equal(tifffile.imread("kernel.tif"), KERNEL)
    np.testing.assert_allclose(tifffile.imread("std.tif"), GREY / 100, rtol=1e-6)
    assert "white is 2.55" in run("restore in.npy -o b.npy --save-kernel kernel.png --std std.png").out
    with Image.open("kernel.png") as kernel, Image.open("std.png") as std:
        np.testing.assert_allclose(kernel, 65535 * KERNEL / KERNEL.max(), atol=0.5)
        np.testing.assert_array_equal(std, GREY * np.uint16(257))


def test_one_bad_file_does_not_stop_a_batch_and_a_rerun_does_only_that_one(run, calls):
    Image.fromarray(GREY).save("Été 2.PNG")
    Path("bad.npy").touch()
    line = ("restore in.npy bad.npy", "Été 2.PNG", "-o", "out", "--json", "out/{name}-fit.json")
    status, out, err = run(*line)
    assert status == 2 and out.endswith("2 restored, 0 skipped, 1 failed: bad.npy\n")
    assert "Error: cannot read bad.npy: the file is empty\n" in err
    assert names("out") == ["in-fit.json", "in.npy", "Été 2-fit.json", "Été 2.PNG"]
    np.save("bad.npy", GREY)
    status, out, _ = run(*line)
    assert status == 0 and out.endswith("1 restored, 2 skipped, 0 failed\n") and len(calls) == 3
    assert run(*line, "--force").out.endswith("3 restored, 0 skipped, 0 failed\n")


def test_a_batch_does_not_call_a_file_finished_when_an_output_is_absent(run, calls):
    assert run("restore in.npy -o out/").status == 0
    status, _, err = run("restore in.npy -o out/ --json out/")
    assert status == 2 and "--force" in err


def test_a_failure_that_is_not_bad_input_sets_a_batchs_status(run, calls, monkeypatch):
    monkeypatch.setattr(sapg_jax, "deconvolve", lambda image, **_: 1 / 0)
    status, out, err = run("restore absent.npy in.npy -o out/")
    assert status == 1 and "2 failed: absent.npy, in.npy" in out and "Error: in.npy: unexpected" in err
    assert names() == ["in.npy"]


def test_inputs_cannot_share_an_output(refused, calls):
    Image.fromarray(GREY).save("in.png")
    refused("restore in.npy in.png -o out.tif", "{name}")
    refused("restore in.npy in.png -o out/{name}.tif", "would be both -o of in.npy and -o of in.png")
