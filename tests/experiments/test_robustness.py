"""The robustness experiment's cases and tables, with a stand-in for `deconvolve`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import skimage.data
from scipy import signal

import sapg_jax
from experiments.__main__ import main
from experiments.simulated.robustness import blurs, conditions, parts, tables
from experiments.simulated.robustness.mixtures import mixture
from experiments.simulated.robustness.scoring import best_richardson_lucy
from tests.files.results import small_result

CAMERA = skimage.data.camera().astype(float)


@pytest.mark.parametrize("family", blurs.FAMILIES)
@pytest.mark.parametrize("condition", ["white", "shift", "enlarged"])
def test_the_true_kernel_takes_the_truth_to_the_observation(monkeypatch, family, condition):
    monkeypatch.setattr(conditions, "BSNRS", (200, 200))
    case, inside = conditions.noise_case(CAMERA, family, condition, 0), np.s_[24:-24, 24:-24]
    error = (signal.fftconvolve(case.sharp, case.kernel, "same") - case.observed)[inside]
    # Binning aliases, which no kernel describes.
    assert error.std() < (0.3 if condition == "enlarged" else 0.03)


def test_a_bilinear_shift_adds_a_quarter_to_a_gaussians_variance():
    plain, moved = (conditions.noise_case(CAMERA, "gaussian", name, 3).fwhm for name in ("white", "shift"))
    assert (moved**2 - plain**2) / (8 * np.log(2)) == pytest.approx(0.25, abs=0.02)


def test_mixtures_are_seeded_and_share_their_shapes():
    for seed in range(40):
        case, settings, _ = mixture(seed, {"camera": CAMERA})
        assert (case.observed.shape, case.observed.dtype) == ((256, 256), np.float32)
        assert np.isfinite(case.observed).all() and case.scored.mean() > 0.3
        assert isinstance(settings["blur"], str) or len(settings["blur"]) in blurs.SUPPORTS
    np.testing.assert_array_equal(*(mixture(5, {"camera": CAMERA}).case.observed for _ in range(2)))


def test_richardson_lucy_is_stopped_at_its_best():
    gain, iterations = best_richardson_lucy(conditions.noise_case(CAMERA, "gaussian", "poisson-30", 0))
    assert gain > 3 and iterations < 30


def test_silent_losses_and_needless_warnings_are_counted():
    outcomes = [(-0.6, ""), (-3.0, "poor-fit"), (-0.4, ""), (1.0, "poor-fit"), (4.0, "")]
    labels = {"scene": "text", "told": "family", "condition": "white", "defects": ""}
    table = tables.mixtures([labels | {"gain_db": db, "codes": code, "warned": bool(code)} for db, code in outcomes])
    assert (table[0]["worse"], table[0]["silently_worse"], table[0]["share_of_better_warned"]) == (2, 1, 0.5)
    assert (table[-1]["mixtures"], table[-1]["cases"]) == ("codes: poor-fit", 2)


def test_a_stored_case_is_judged_by_its_demands():
    row = {"gain_db": 2.5, "fwhm_ratio": np.nan, "notes": "found", "planes": 0, "warned": False, "codes": ""}
    assert parts.verdict("black_bars", row) == "passed"
    assert parts.verdict("hot_pixels", row | {"fwhm_ratio": 0.7}) == "FWHM off by over 20%"
    assert parts.verdict("kernel_too_wide", row) == "no warning"
    assert parts.verdict("unlike_channels", row) == "one blur for all channels"


def test_the_parts_write_their_tables_and_resume(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sapg_jax, "deconvolve", lambda image, **_: replace(small_result(), image=image))
    flags = ["robustness", "--quick", "--out", str(tmp_path), "--sets", "noise", "photons", "cases", "mixtures"]
    assert main(flags) == 0
    assert "cases: skipped" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "robustness_noise.csv").read_text().splitlines()))
    assert [(row["condition"], row["median_gain_db"]) for row in rows] == [(name, "0") for name in conditions.MEASURED]
    monkeypatch.setattr(sapg_jax, "deconvolve", None)
    assert main(flags) == 0
    assert main([*flags, "nonsense"]) == 2
