"""What each option hands to `deconvolve`, which is replaced here by a recorder."""

import inspect
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.fft import dctn

import sapg_jax
from sapg_jax.cli.options import FAMILIES
from sapg_jax.files import save_json
from sapg_jax.model.blurs import builtin as blurs
from tests.cli.examples import GREY, ROOT
from tests.files import devices
from tests.files.results import KERNEL, NOISE, small_result

RESTORE = "restore in.npy -o out.npy"
FIXTURES = ROOT / "tests/files/version1"
SIGNATURE = inspect.signature(sapg_jax.deconvolve)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--alpha 0.4 0.3 --seed 5", {"alpha": [0.4, 0.3], "seed": 5}),
        ("--alpha 0.4,0.3", {"alpha": [0.4, 0.3]}),
        ("--alpha=0.4, 3e-1", {"alpha": [0.4, 0.3]}),
        ("--blur Motion --alpha free -30", {"blur": "motion", "alpha": [None, -30.0]}),
        ("--blur disc,airy --selection residual", {"blur": ["disc", "airy"], "selection": "residual"}),
        ("--sigma2 4 --theta 0.1 --prior tv", {"sigma2": 4, "theta": 0.1, "prior": "tv"}),
        ("--start alpha=0.5,0.6 --start theta=2", {"start": {"alpha": [0.5, 0.6], "theta": 2}}),
        (
            "--bounds sigma2=1:9 --bounds alpha=1,2:3,4",
            {"bounds": {"sigma2": (1, 9), "alpha": ([1, 2], [3, 4])}},
        ),
        ("--saturation none", {"saturation": None}),
        ("--saturation 200 --linear-light", {"saturation": 200, "linear_light": 255}),
        ("--boundary periodic --support 9", {"boundary": "periodic", "support": 9}),
        ("--tile 64 --max-iterations 7", {"tile": 64, "max_iterations": 7}),
        ("--per-channel --std s.npy", {"shared_blur": False, "std": True}),
        (
            "--method paper --paper warm-up=1e3 --paper step_size=0.5",
            {"method": "paper", "paper": sapg_jax.PaperSettings(warm_up=1000, step_size=0.5)},
        ),
    ],
)
def test_options_become_arguments(run, calls, words, expected):
    assert run(f"{RESTORE} {words}").status == 0
    assert {name: calls[0][name] for name in expected} == expected
    SIGNATURE.bind(GREY, **calls[0])


def test_alpha_does_not_swallow_the_input(run, calls):
    assert run("restore --alpha 0.4 0.3 in.npy -o out.npy").status == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--sharpen", "No such option"),
        ("--support wide", "--support"),
        ("--alpha 0.4;0.3", "--alpha needs a number"),
        ("--alpha nan", "--alpha needs a number"),
        ("--start gamma=1", "alpha, sigma2, theta"),
        ("--start theta=0,5", "a point for decimals"),
        ("--start theta=1 --start theta=2", "twice"),
        ("--bounds theta=1", "LOWER:UPPER"),
        ("--noise pink", "auto, white or poisson"),
        ("--saturation high", "auto or none"),
        ("--paper batch=2", "--method paper"),
        ("--method paper --paper steps=2", "warm_up"),
        ("--method paper --paper batch=2.5", "whole number"),
        ("--psf in.npy --blur disc", "cannot be used together"),
        ("--apply a.json --prior tv", "cannot be used together"),
        ("--psf absent.tif", "--psf: cannot read absent.tif"),
        ("--apply in.npy", "cannot read in.npy"),
        ("--channel-axis 0", "does not fit"),
        ("--max-pixels 100", "more than the limit of 100"),
    ],
)
def test_a_wrong_option_is_refused_before_the_work(refused, calls, words, cause):
    refused(f"{RESTORE} {words}", cause)
    assert not calls


def test_help_lists_the_families_that_exist():
    assert set(FAMILIES.replace(" or ", ", ").split(", ")) == set(blurs.FAMILIES)


def test_version_and_help(run):
    assert run("--version") == (0, f"sapg-jax {sapg_jax.__version__}\n", "")
    assert "--psf" in run("restore --help").out
    status, out, _ = run("")
    assert status == 2 and "restore" in out


def test_apply_takes_every_estimate_and_psf_only_the_kernel(run, calls):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    for words in ("--apply result.json", "--apply result.npz[1] --theta 2", "--psf result.json"):
        assert run(f"{RESTORE} --force {words}").status == 0
        np.testing.assert_array_equal(calls[-1]["blur"], KERNEL)
    assert [(call.get("sigma2"), call.get("theta")) for call in calls] == [
        (4.5, 0.0625),
        (9, 2),
        (None, None),
    ]
    assert calls[0]["beta"] == [0.125, 0, -0.25, 0]


def test_apply_reuses_the_noise_unless_another_is_named(run, calls):
    save_json("a.json", replace(small_result(), noise=NOISE))
    np.save("map.npy", 1.0 + GREY)
    for words in (
        "--apply a.json",
        "--apply a.json --noise white",
        "--apply a.json --noise-map map.npy",
        "--psf a.json",
    ):
        assert run(f"{RESTORE} --force {words}").status == 0
    hints = [(call["noise"].name, call["noise"].saved) for call in calls]
    assert hints == [("auto", NOISE), ("white", None), ("auto", None), ("auto", None)]


@pytest.mark.parametrize(("orientation", "turn"), [(1, np.asarray), (6, np.transpose)])
def test_a_jpeg_gives_the_steps_that_its_upright_pixels_show(run, calls, orientation, turn):
    steps, exif = 20 + np.add.outer(9 * np.arange(8), np.arange(8)), Image.Exif()
    exif[274] = orientation
    Image.fromarray(64 + GREY // 2).save("in.jpg", qtables=[steps.ravel().tolist()], exif=exif)
    assert run("restore in.jpg -o out.npy").status == 0
    np.testing.assert_array_equal(table := calls[0]["noise"].quantisation, turn(steps))
    multiples = dctn(np.load("out.npy")[:8, :8] - 128, norm="ortho") / table
    np.testing.assert_allclose(multiples, np.rint(multiples), atol=0.1)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"GAIN": 4.0, "RDNOISE": 10.0, "BUNIT": "ADU"}, (0.25, 2.5)),
        ({"GAIN": 120, "EGAIN": 0.5, "OFFSET": 30}, (2.0, None)),
        ({"GAIN": 120, "OFFSET": 30}, (None, None)),
        ({"GAIN": 4.0, "READNOIS": 3.0, "BUNIT": "ELECTRONS"}, (1.0, 3.0)),
        ({"GAIN": 4.0, "BUNIT": "MJy/sr"}, (None, None)),
        ({"GAIN": 4.0, "NCOMBINE": 9}, (None, None)),
        ({"GAIN": "high", "RDNOISE": 10.0}, (None, None)),
    ],
)
def test_fits_keywords_give_the_value_of_a_photon_and_the_read_noise(run, calls, cards, expected):
    fits.writeto("in.fits", GREY, fits.Header(cards))
    assert run("restore in.fits -o out.npy --noise Poisson").status == 0
    hints = calls[0]["noise"]
    assert (hints.name, hints.gain, hints.read_noise) == ("poisson", *expected)


def test_a_mask_and_transparency_cover_every_colour(run, calls):
    Image.fromarray(np.dstack([GREY, GREY, GREY, np.where(GREY < 9, 0, 255).astype(np.uint8)])).save("in.png")
    Image.fromarray(np.dstack([GREY > 250, GREY < 0, GREY < 0]).astype(np.uint8) * 255).save("red.png")
    assert run("restore in.png -o out.png --mask red.png").status == 0
    np.testing.assert_array_equal(calls[0]["mask"], np.dstack([(GREY < 9) | (GREY > 250)] * 3))


def test_a_noise_map_may_be_an_extension_of_the_input(run, refused, calls):
    hdus = [fits.ImageHDU(GREY, name="SCI"), fits.ImageHDU(1.0 + GREY, name="ERR")]
    fits.HDUList([fits.PrimaryHDU(), *hdus, fits.ImageHDU(GREY.T, name="DQ")]).writeto("in.fits")
    refused("restore in.fits -o out.fits --mask in.fits[DQ]", "--mask has shape (32, 24)")
    refused("restore in.fits -o out.fits --noise-map in.fits", "as in 'in.fits[1]'")
    assert run("restore in.fits -o out.fits --noise-map in.fits[ERR]").status == 0
    np.testing.assert_array_equal(calls[0]["noise_map"], 1.0 + GREY)


def test_a_microscopes_channels_get_their_own_blur(run, calls):
    tifffile.imwrite("in.tif", np.stack([GREY] * 2), imagej=True, metadata={"axes": "CYX"})
    for words in ("", "--shared-blur", "--channel-axis none"):
        assert run(f"restore in.tif -o out.tif --force {words}").status == 0
    assert [(call["channel_axis"], call["shared_blur"]) for call in calls[:2]] == [(0, False), (0, True)]
    assert calls[2]["channel_axis"] is None


def test_a_mosaic_is_restored_by_its_planes_under_a_mask_of_its_own_size(run, refused, calls):
    fits.writeto("in.fits", GREY, fits.Header({"BAYERPAT": "RGGB"}))
    np.save("mask.npy", GREY > 200)
    assert "mosaic" in run("restore in.fits -o out.fits --mask mask.npy").out
    planes = np.dstack([GREY[::2, ::2], GREY[::2, 1::2], GREY[1::2, 1::2], GREY[1::2, ::2]])
    np.testing.assert_array_equal(calls[0]["mask"], planes > 200)
    np.testing.assert_array_equal(fits.getdata("out.fits"), GREY)
    assert "mosaic" not in run("restore in.fits -o grey.fits --channel-axis none").out
    assert [call["channel_axis"] for call in calls] == [2, None]
    refused("restore in.fits -o other.fits --channel-axis 0", "colour mosaic")


def test_raw_data_is_linear_already_and_only_its_picture_is_developed(run, calls):
    devices.dng("in.dng", devices.BLACK + GREY.astype(int))
    assert "linear already" in run("restore in.dng -o out/ --std out/ --linear-light").out
    assert "linear_light" not in calls[0]
    assert tifffile.imread("out/in.tif").shape == (*GREY.shape, 3)
    np.testing.assert_allclose(tifffile.imread("out/in.std.tif"), (devices.BLACK + GREY.astype(int)) / 100, rtol=1e-6)


def test_a_cube_can_be_declared_colour(run, calls):
    np.save("cube.npy", cube := np.stack([GREY, GREY // 2, GREY // 3]))
    assert run("restore cube.npy -o out.png --channel-axis 0").status == 0
    with Image.open("out.png") as picture:
        np.testing.assert_array_equal(picture, np.moveaxis(cube, 0, -1))
