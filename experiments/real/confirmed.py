"""Skies with a second witness: another band, another exposure, or raw pictures of stars."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from experiments.common import Row
from experiments.real.loading import shrunk
from experiments.real.photometry import gaussian_width
from experiments.real.product import restore_array
from experiments.real.records import Measure, Outcome, Run, widths
from experiments.real.scoring import MAD_TO_SIGMA, SKY_WINDOW
from experiments.real.skies import FAINT
from sapg_jax.files import read_image

STAR, LOSS = 8.0, 0.1
"""A confirmed star peaks at so many σ in both bands. It may lose this share of the flux of its 3 × 3 pixels."""
BEFORE, AFTER, ABSENT = 5.0, 8.0, 2.5
"""In σ. A peak is newly raised from under the first to over the second, and is absent under the third."""


def _frame(path: Path, quick: bool) -> np.ndarray:
    data = read_image(path).data
    return shrunk(data) if quick else data


def _in_sigmas(image: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Give an image above the local sky of the frame that it came from, in units of that frame's noise."""
    sky = ndimage.median_filter(observed.astype(float), SKY_WINDOW)
    return (image - sky) / (MAD_TO_SIGMA * np.median(np.abs(observed - sky)))


def _near(levels: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(levels, 3)


def _crowd(path: Path, quick: bool) -> Outcome:
    frame, other = (_frame(each, quick) for each in (path, path.with_name("2mass_h.fits")))
    result, seconds = restore_array(frame, quick, by_sharpen=True)
    before, after = _in_sigmas(frame, frame), _in_sigmas(result.image, frame)
    stars = (before == _near(before)) & (before > STAR) & (_near(_in_sigmas(other, other)) > STAR)
    old, new = (ndimage.uniform_filter(each, 3)[stars] for each in (before, after))
    lost = int(np.sum(old - new > LOSS * np.abs(old)))
    return Outcome(result, seconds, {"stars": int(stars.sum()), "lost": lost})


def _twice(path: Path, quick: bool) -> Outcome:
    frame, other = (_frame(each, quick) for each in (path, path.with_name("eso085_b.fits")))
    result, seconds = restore_array(frame, quick, by_sharpen=True)
    after = _in_sigmas(result.image, frame)
    raised = (after == ndimage.maximum_filter(after, 5)) & (after > AFTER) & (_near(_in_sigmas(frame, frame)) < BEFORE)
    absent = raised & (_near(_in_sigmas(other, other)) < ABSENT)
    return Outcome(result, seconds, {"raised": int(raised.sum()), "absent": int(absent.sum())})


def _titan(path: Path, quick: bool, given: bool) -> Outcome:
    stars = [read_image(each).data for each in sorted(path.parent.glob("titan_star*.fits"))]
    result, seconds = restore_array(_frame(path, quick), quick, by_sharpen=True, psf=stars if given else None)
    peaks = (np.unravel_index(ndimage.median_filter(star, 3).argmax(), star.shape) for star in stars)
    width = np.mean([gaussian_width(star, np.array(peak), 4.0) for star, peak in zip(stars, peaks, strict=True)])
    return Outcome(result, seconds, {"star_fwhm": float(width)})


def _lost(rows: list[Row]) -> list[Measure]:
    return [Measure("confirmed stars that lose over 10%", f"{row['lost']} of {row['stars']}") for row in rows]


def _absent(rows: list[Row]) -> list[Measure]:
    name = "newly raised peaks that the other exposure lacks"
    return [Measure(name, f"{row['absent']} of {row['raised']}") for row in rows]


def _width(rows: list[Row]) -> list[Measure]:
    return [Measure("blur and FWHM", widths(row), f"stars {row['star_fwhm']:.1f} px") for row in rows]


RUNS = (
    Run("confirmed/2mass", ("real/2mass_k.fits",), _crowd, _lost, FAINT),
    Run("confirmed/eso085", ("real/eso085_a.fits",), _twice, _absent, FAINT),
    Run("titan/limb", ("real/titan.fits",), lambda path, quick: _titan(path, quick, False), _width),
    Run("titan/stars", ("real/titan.fits",), lambda path, quick: _titan(path, quick, True), _width),
)
