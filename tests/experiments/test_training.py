"""The denoiser's training, for a few steps on a picture of noise."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from PIL import Image

from experiments.common import Options
from experiments.training import runner
from sapg_jax import InputError


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_weights_of_an_unbroken_one(tmp_path, monkeypatch):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (200, 200, 3), np.uint8)).save(tmp_path / "one.png")
    unbroken, broken = (Options(True, tmp_path, tmp_path / name) for name in ("unbroken", "broken"))
    monkeypatch.setattr(runner, "SAVE_EVERY", 1)
    runner.run(unbroken)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("builtins.print", interrupt)  # the report that follows the first checkpoint
        runner.run(broken)
    early = dict(np.load(broken.out / "denoiser.npz"))
    runner.run(broken)

    expected, resumed = (dict(np.load(options.out / "denoiser.npz")) for options in (unbroken, broken))
    shipped = dict(np.load(next(files("sapg_jax").rglob("denoiser.npz"))))
    assert {name: one.shape for name, one in resumed.items()} == {name: one.shape for name, one in shipped.items()}
    np.testing.assert_equal(resumed, expected)
    assert not np.array_equal(early["tail"], resumed["tail"])


def test_a_folder_without_photographs_is_refused(tmp_path):
    options = Options(True, tmp_path, tmp_path)
    for bad in (options, replace(options, images=None)):
        with pytest.raises(InputError, match="photographs"):
            runner.run(bad)
