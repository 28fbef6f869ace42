"""Telescope frames. They have no truth, but the width of their stars is that of the blur."""

from pathlib import Path

import numpy as np

from experiments.common import Row
from experiments.real.photometry import LIMITS, before_and_after
from experiments.real.product import restore_file
from experiments.real.records import Measure, Outcome, Run
from experiments.real.scoring import DARK_SIGMAS

STAR_FWHM = {"m51.fits": 2.4, "ntt_field.fits": 2.0, "spitzer_stars.fits": 1.78}
"""Pixels."""
FILES = tuple(f"real/{name}" for name in STAR_FWHM)
FAINT = (0.1, 99.0)
"""Percentiles that give up the cores of the stars, to show the sky around them."""


def _solve(path: Path, quick: bool) -> Outcome:
    result, seconds = restore_file(path, quick)
    scores = {"star_fwhm": STAR_FWHM[path.name]} | before_and_after(result.observed, result.image, STAR_FWHM[path.name])
    return Outcome(result, seconds, scores)


def _summarise(rows: list[Row]) -> list[Measure]:
    lines = []
    for row in rows:
        found, stars = np.mean(row["fwhm"]), row["star_fwhm"]
        lines.append(Measure(f"{row['case']}: FWHM", f"{found:.2f} px ({found / stars - 1:+.0%})", f"stars {stars} px"))
        for name, limit in LIMITS.items() if row["stars"] else ():
            text = f"{row[name]:.3f}; {row[f'{name}_within']} of {row['stars']} within"
            lines.append(Measure(f"{row['case']}: median {name.replace('_', ' ')}", text, f"at most {limit}"))
    dark = ", ".join(str(row["new_dark_pixels"]) for row in rows)
    return [*lines, Measure(f"new pixels {DARK_SIGMAS}σ below the sky, in each", dark, "0")]


RUNS = (Run("skies/default", FILES, _solve, _summarise, FAINT),)
