"""Every run, and the choice among them that ``--sets`` makes."""

from collections.abc import Sequence

from experiments.real import defocus, depth, photos, shake, skies, volumes
from experiments.real.records import Run
from sapg_jax import InputError

RUNS = (*shake.RUNS, *defocus.RUNS, *depth.RUNS, *photos.RUNS, *skies.RUNS, *volumes.RUNS)


def _answers_to(run: Run, name: str) -> bool:
    return name in (run.name, run.name.partition("/")[0])


def select(names: Sequence[str]) -> list[Run]:
    """Give the runs that are named, alone or by their set. No name means all of them."""
    for name in names:
        if not any(_answers_to(run, name) for run in RUNS):
            raise InputError(f"no set is named {name!r}: give a set or a run of {', '.join(run.name for run in RUNS)}")
    return [run for run in RUNS if not names or any(_answers_to(run, name) for name in names)]
