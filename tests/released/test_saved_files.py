"""The results and checkpoints that release db6eeb9 wrote still open, apply and resume."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from sapg_jax import deconvolve
from sapg_jax.files import load_result, save_json, save_result
from tests.released.cases import APPLY, CHECKPOINTS, SAVED
from tests.released.comparing import KERNEL_TOLERANCE, arrays_of, assert_holds, assert_restored


@pytest.mark.parametrize(("name", "planes", "candidates"), [("colour", 3, 0), ("choice", 0, 2)])
def test_every_value_of_a_whole_result_comes_back(name, planes, candidates):
    result, arrays = load_result(SAVED / f"{name}.npz"), arrays_of(SAVED / f"{name}.npz")
    assert (len(result.planes), len(result.evidence)) == (planes, candidates) and result.warnings
    assert_restored(result, json.loads(arrays["record"].item()), arrays)
    assert result.blur in repr(result) and result.blur in result._repr_html_()


@pytest.mark.parametrize("name", ["colour", "choice"])
def test_a_result_is_saved_again_under_the_same_keys(name, tmp_path):
    result, released = load_result(SAVED / f"{name}.npz"), arrays_of(SAVED / f"{name}.npz")
    save_result(tmp_path / "again.npz", result)
    present = arrays_of(tmp_path / "again.npz")
    assert_holds(json.loads(present["record"].item()), json.loads(released.pop("record").item()))
    for key, values in released.items():
        np.testing.assert_array_equal(present[key], values, strict=True)


def test_a_json_result_applies(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    subprocess.run([sys.executable, "-m", "sapg_jax", *APPLY, tmp_path / "out.npy"], check=True, env=environment)
    difference = np.load(tmp_path / "out.npy") - np.load(SAVED / "applied.npy")
    assert np.sqrt(np.mean(difference**2)) < 0.05  # grey levels, of 255


def resume(name, stage, folder):
    """Give the result, and the steps that were reported after the start."""

    def progress(stage, done, total):
        if stage.startswith("estimating") and done:
            steps.append(done)

    steps, path = [], shutil.copy(SAVED / f"{name}_{stage}.npz", folder)
    image = np.load(SAVED / f"{name}_input.npy")
    return deconvolve(image, checkpoint=path, progress=progress, **CHECKPOINTS[name]), steps


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_an_unfinished_checkpoint_resumes(name, tmp_path):
    (result, steps), expected = resume(name, "checkpoint", tmp_path), arrays_of(SAVED / f"{name}_expected.npz")
    assert steps[0] > expected["step"], "the run started again"
    assert np.abs(result.kernel - expected["kernel"]).sum() < KERNEL_TOLERANCE
    assert result.sigma2 == pytest.approx(expected["sigma2"], rel=0.01)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_finished_checkpoint_is_not_run_again(name, tmp_path):
    result, steps = resume(name, "finished", tmp_path)
    assert not steps
    np.testing.assert_allclose(result.kernel, arrays_of(SAVED / f"{name}_expected.npz")["kernel"], atol=1e-6)


def test_a_new_json_has_the_released_keys(tmp_path):
    save_json(tmp_path / "new.json", resume("fast", "finished", tmp_path)[0], pixel_size=(0.1, 0.2, "µm"))
    present, released = (json.loads(path.read_bytes()) for path in (tmp_path / "new.json", SAVED / "grey.json"))
    assert released.keys() <= present.keys()
    for name in ("settings", "standard_errors", "fwhm_physical"):
        assert released[name].keys() <= present[name].keys()
    for name in ("format_version", "blur", "alpha_names", "converged"):
        assert present[name] == released[name]
    for name in ("alpha", "fwhm", "sigma2", "theta", "beta"):
        assert present[name] == pytest.approx(released[name], rel=1e-4)
    assert present["fwhm_physical"]["value"] == pytest.approx(released["fwhm_physical"]["value"], rel=1e-4)
