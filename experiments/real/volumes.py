"""Microscope stacks: simulated bars with their truth and kernel, and real nuclei with neither."""

from pathlib import Path

import numpy as np

from experiments.common import Row
from experiments.real.loading import find_cases, shrunk
from experiments.real.product import restore_file
from experiments.real.records import Measure, Outcome, Run
from experiments.real.scoring import correlation
from sapg_jax.files import read_image

NUCLEI_OPTICS = {"na": 1.45, "wavelength": 461, "index": 1.512, "voxel": (300, 130, 130)}


def _solve_bars(path: Path, quick: bool) -> Outcome:
    kernel, sharp = find_cases(path.parent, ("bars_kernel.tif", "bars_sharp.tif"))
    result, seconds = restore_file(path, quick, "--psf", kernel, "--boundary", "periodic")
    truth = shrunk(read_image(sharp).data) if quick else read_image(sharp).data
    scores = {"input_correlation": correlation(result.observed, truth), "correlation": correlation(result.image, truth)}
    return Outcome(result, seconds, scores, truth)


def _summarise_bars(rows: list[Row]) -> list[Measure]:
    return [
        Measure("correlation with the truth", f"{row['correlation']:.2f}", f"input {row['input_correlation']:.2f}")
        for row in rows
    ]


def _solve_nuclei(path: Path, quick: bool) -> Outcome:
    flags = (f"--{key}={','.join(map(str, np.ravel(value)))}" for key, value in NUCLEI_OPTICS.items())
    result, seconds = restore_file(path, quick, *flags)
    return Outcome(result, seconds, {"widths": result.fwhm})


def _summarise_nuclei(rows: list[Row]) -> list[Measure]:
    return [Measure("FWHM (h × v × z)", " × ".join(f"{width:.2f}" for width in row["widths"]) + " px") for row in rows]


RUNS = (
    Run("volumes/bars", ("volumes/bars_blurred.tif",), _solve_bars, _summarise_bars),
    Run("volumes/dapi", ("volumes/dapi.tif",), _solve_nuclei, _summarise_nuclei),
)
