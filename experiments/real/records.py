"""What each kind of set provides, and the lines of the summary that several share.

A new set is a module with a tuple of `Run`s, and a place in `runner.RUNS`.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.common import Row
from sapg_jax import Result

TOLERATED_LOSS = 0.5
"""dB. A result that loses more than this should carry a warning."""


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


def mean_of(rows: list[Row], column: str) -> float:
    """Give the mean of one column."""
    return float(np.mean([row[column] for row in rows]))


def count(name: str, flags: Sequence[bool]) -> Measure:
    """Give a line that says how many of the cases are flagged."""
    return Measure(name, f"{sum(flags)} of {len(flags)}")


def silent_losses(rows: list[Row]) -> Measure:
    """Count the cases that the product made worse without saying so."""
    flags = [row["gain_db"] < -TOLERATED_LOSS and not row["warnings"] for row in rows]
    return count(f"lose over {TOLERATED_LOSS} dB without a warning", flags)


def widths(row: Row) -> str:
    """Describe the blur that was found by its family, and its horizontal and vertical FWHM."""
    return f"{row['blur']}, {' × '.join(f'{width:.2f}' for width in row['fwhm'])} px"
