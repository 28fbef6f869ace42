"""Colour photographs as they came. They have no truth: compare the blur with a reference, and look at them."""

from pathlib import Path

from experiments.common import Row
from experiments.real.product import restore_file
from experiments.real.records import Measure, Outcome, Run, widths

REFERENCES = {
    "text_defocus.jpg": "disc, 19 px across",
    "text_motion.jpg": "motion, 31 px at 94°",
    "peacock_defocus.png": "",
}
"""The blurs with which OpenCV's sample restores the two pages; its 86° run clockwise. The peacock's is not known."""


def _solve(path: Path, quick: bool) -> Outcome:
    return Outcome(*restore_file(path, quick, "--blur", "auto"), scores={})


def _summarise(rows: list[Row]) -> list[Measure]:
    return [Measure(f"{row['case']}: blur and FWHM", widths(row), REFERENCES[row["case"]]) for row in rows]


RUNS = (Run("photos/auto", tuple(f"real/{name}" for name in REFERENCES), _solve, _summarise),)
