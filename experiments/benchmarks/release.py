"""Today's code against an earlier release. Each has a process with an empty cache, and they take turns."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import sapg_jax
from experiments.common import Row
from experiments.data import SUPPORT
from experiments.real.loading import find_cases, load_pair
from experiments.timing import timed_row, without_cache
from sapg_jax import InputError

CALLS = {
    "TV, periodic, white noise": {"prior": "tv", "boundary": "periodic", "noise": "white"},
    "defaults with restorer='map'": {"restorer": "map"},
    "defaults": {},
}
TURNS, UNIT = 25, "the release"


@contextmanager
def _both(release: Path) -> Iterator[Callable[[np.ndarray, dict[str, Any]], list[float]]]:
    """Give the function that times a call by today's code, and then by the release's."""
    if not (release / "sapg_jax").is_dir():
        raise InputError(f"--release {release} has no folder sapg_jax")
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "image.npy")
        script, pipe = Path(__file__).with_name("worker.py"), subprocess.PIPE
        workers: list[Any] = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, script, folder], stdin=pipe, stdout=pipe, text=True, env=without_cache()
                )
            )
            for folder in (Path(sapg_jax.__file__).parents[1], release)
        ]

        def ask(worker: Any, settings: dict[str, Any]) -> float:
            print(json.dumps([str(path), settings]), file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        def call(image: np.ndarray, settings: dict[str, Any]) -> list[float]:
            np.save(path, image)
            return [ask(worker, settings) for worker in workers]

        yield call


def compiled_calls(image: np.ndarray, release: Path) -> list[Row]:
    """Give the median time of each of the `CALLS`, after one to compile it."""
    with _both(release) as call:
        turns = [
            [call(image, settings | {"support": SUPPORT}) for settings in CALLS.values()] for _ in range(TURNS + 1)
        ]
    medians = np.median(turns[1:], axis=0)
    return [timed_row(name, today, UNIT, before) for name, (today, before) in zip(CALLS, medians, strict=True)]


def real_sets(data: Path, release: Path) -> list[Row]:
    """Give the time of ``blur="auto"`` on all the shaken and the defocused pictures, with its compiling."""
    paths = find_cases(data, ("shake/*.npz", "defocus/*.npz"))
    with _both(release) as call:
        today, before = np.sum([call(load_pair(path, False)[0], {"blur": "auto"}) for path in paths], axis=0)
    return [timed_row(f"blur='auto' on {len(paths)} real pictures", today, UNIT, before)]
