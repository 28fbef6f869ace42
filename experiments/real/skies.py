"""Telescope frames. They have no truth, but the width of their stars is that of the blur."""

from functools import partial
from pathlib import Path

import numpy as np

from experiments.common import Row
from experiments.real.product import restore_file
from experiments.real.records import Measure, Outcome, Run
from experiments.real.scoring import DARK_SIGMAS, new_dark_pixels

STAR_FWHM = {"m51.fits": 2.4, "ntt_field.fits": 2.0, "spitzer_stars.fits": 1.78}
"""Pixels."""
FILES = tuple(f"real/{name}" for name in STAR_FWHM)
FAINT = (0.1, 99.0)
"""Percentiles that give up the cores of the stars, to show the sky around them."""


def _solve(path: Path, quick: bool, *, flags: tuple[str, ...]) -> Outcome:
    result, seconds = restore_file(path, quick, *flags)
    scores = {"star_fwhm": STAR_FWHM[path.name], "new_dark_pixels": new_dark_pixels(result.observed, result.image)}
    return Outcome(result, seconds, scores)


def _summarise(rows: list[Row]) -> list[Measure]:
    lines = []
    for row in rows:
        found, stars = np.mean(row["fwhm"]), row["star_fwhm"]
        lines.append(Measure(f"{row['case']}: FWHM", f"{found:.2f} px ({found / stars - 1:+.0%})", f"stars {stars} px"))
    dark = ", ".join(str(row["new_dark_pixels"]) for row in rows)
    return [*lines, Measure(f"new pixels {DARK_SIGMAS}σ below the sky, in each", dark, "0")]


RUNS = (
    Run("skies/default", FILES, partial(_solve, flags=()), _summarise, FAINT),
    Run("skies/points", FILES, partial(_solve, flags=("--prior", "points")), _summarise, FAINT),
)
