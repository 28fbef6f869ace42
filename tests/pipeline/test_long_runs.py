"""The paper's method from `deconvolve`, and checkpoints."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from sapg_jax import DivergenceError, InputError, PaperSettings, deconvolve
from sapg_jax.pipeline import checkpoint
from tests.examples import WRAPPED, distance

SHORT = PaperSettings(warm_up=200, iterations=1000, tolerance=0)
IMAGE = WRAPPED[48:72, 48:72].round()
VERSION_1 = Path(__file__).with_name("checkpoint_version1.npz")


def paper(image=IMAGE, settings=SHORT, **arguments):
    return deconvolve(image, "gaussian", boundary="periodic", support=7, method="paper", paper=settings, **arguments)


def interrupt(path):
    def progress(stage, done, total):
        if done >= 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        paper(checkpoint=path, progress=progress)


def resume(path):
    """Give the result, and the first step that was reported after the start."""
    steps = []
    return paper(checkpoint=path, progress=lambda _, done, total: steps.append(done)), next(
        step for step in steps if step
    )


def test_the_papers_method_takes_any_units_and_uses_tv():
    usual, scaled = paper(), paper(IMAGE * 1e-9)
    assert usual.settings["prior"] == "tv" and len(usual.trace["theta"]) == 1000 and not usual.converged
    assert distance(usual.kernel, scaled.kernel) < 1e-3
    assert scaled.sigma2 == pytest.approx(1e-18 * usual.sigma2, rel=1e-2, abs=0)


def test_a_diverging_chain_is_an_error_that_names_the_step():
    with pytest.raises(DivergenceError, match="lower the sampler's step size"):
        paper(settings=PaperSettings(step_size=1e3))


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    interrupt(tmp_path / "run.npz")
    result, first_step = resume(tmp_path / "run.npz")
    assert first_step == 800
    for again in (result, paper(checkpoint=tmp_path / "run.npz")):
        np.testing.assert_array_equal(again.image, paper().image)
        np.testing.assert_array_equal(again.trace["alpha"], paper().trace["alpha"])
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


def test_a_version_1_checkpoint_resumes(tmp_path):
    result, first_step = resume(shutil.copy(VERSION_1, tmp_path))
    assert first_step == 800 and distance(result.kernel, paper().kernel) < 0.01


def test_a_file_that_is_not_this_runs_checkpoint_is_left_alone(tmp_path):
    other, text, future = (
        Path(shutil.copy(VERSION_1, tmp_path)),
        tmp_path / "notes.txt",
        tmp_path / "future.npz",
    )
    text.write_text("keep me")
    np.savez(future, format_version=2, fingerprint="")
    for path, cause in ((other, "another image"), (text, "not a checkpoint"), (future, "upgrade")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            paper(IMAGE + 1, checkpoint=path)
        assert path.read_bytes() == before
    with pytest.raises(InputError, match="cannot write"):
        paper(checkpoint=tmp_path / "absent" / "run.npz")
