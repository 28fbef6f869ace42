"""What each kind of set provides. A new one is a module with a tuple of `Run`s, and a line in `selection`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.common import Row
from sapg_jax import Result


class Outcome(NamedTuple):
    """One restored case: the product's result, its scores by name, and the truth if there is one."""

    result: Result
    seconds: float
    scores: Row
    truth: np.ndarray | None = None


class Measure(NamedTuple):
    """One line of the summary: what was measured, its value, and what to compare that with."""

    name: str
    value: str
    reference: str = ""


class Run(NamedTuple):
    """One way to restore one set.

    Attributes
    ----------
    name
        ``"set/way"``, as ``--sets`` takes it.
    patterns
        Where its cases are in the data folder. Each pattern must match a file.
    solve
        Restores and scores the case in a file. Its second argument asks for a quick run.
    summarise
        Turns the rows of the cases that were restored into lines of the summary.
    percentiles
        The input's percentiles that the contact sheet shows as black and white.
    """

    name: str
    patterns: tuple[str, ...]
    solve: Callable[[Path, bool], Outcome]
    summarise: Callable[[list[Row]], list[Measure]]
    percentiles: tuple[float, float] = (0.1, 99.9)
