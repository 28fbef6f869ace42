"""Which of many families get a run of SAPG."""

from types import SimpleNamespace

import numpy as np
import pytest

from sapg_jax.model.blurs.builtin import FAMILIES
from sapg_jax.pipeline.checkpoint import Checkpoint
from sapg_jax.pipeline.fitting.selection import _finalists, _twin
from tests.examples import gaussian_kernel
from tests.released.cases import HERE

SAMPLE = SimpleNamespace(regions=np.zeros((1, 512, 512)))


def ranked(**scores):
    return [
        SimpleNamespace(
            model=SimpleNamespace(blur=FAMILIES[name]), kernel=gaussian_kernel((0.4, 0.3 + k / 20)), score=score
        )
        for k, (name, score) in enumerate(scores.items())
    ]


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ({"elliptical": 0, "gaussian": -2, "moffat": -3, "laplace": -9}, ["gaussian", "moffat", "laplace"]),
        ({"moffat": 0, "airy": -2, "disc": -3, "laplace": -9, "motion": -60}, ["moffat", "airy", "disc", "laplace"]),
        ({"elliptical": 0, "gaussian": -2, "airy": -900, "moffat": -990}, ["gaussian"]),
        ({"elliptical": 0, "gaussian": -400, "airy": -900, "moffat": -990}, ["elliptical", "gaussian"]),
    ],
)
def test_a_twin_or_a_hopeless_family_gets_no_run(scores, expected):
    proposals = ranked(**scores)
    finalists = _finalists(proposals, SAMPLE, _twin(proposals, SAMPLE), shortlist=True)
    assert [found.model.blur.name for found in finalists] == expected


def test_only_a_released_checkpoint_numbers_its_runs_without_a_shortlist(tmp_path):
    (old := tmp_path / "old.npz").write_bytes((HERE / "saved" / "fast_checkpoint.npz").read_bytes())
    with np.load(old) as saved:
        owner = str(saved["fingerprint"])
    assert Checkpoint(old, owner).of_first_release
    assert not any(Checkpoint(tmp_path / "new.npz", owner).of_first_release for _ in range(2))
