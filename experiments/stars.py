"""Simulated star fields: is the blur found, and is the flux kept?"""

from typing import NamedTuple

import numpy as np

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.plots import picture_rows

NOISE, SKY = 5.0, 1000.0
PIXELS_PER_STAR = 900
FAINTEST, DECADES = 3.0, 3
"""Peaks run from this many times the noise, over so many decades, evenly in the logarithm."""
COUNTED = 10.0
APERTURE, ISOLATION = 1.5, 4.0
"""Radii in units of the FWHM: the aperture holds 99.8% of a star, and no other star is within the second."""


class Field(NamedTuple):
    observed: np.ndarray
    sky: np.ndarray
    positions: np.ndarray
    fluxes: np.ndarray
    peaks: np.ndarray


def star_field(side: int, fwhm: float, seed: int) -> Field:
    """Scatter Gaussian stars at sub-pixel positions on a sloping sky, and add noise."""
    generator, width = np.random.default_rng(seed), fwhm / np.sqrt(8 * np.log(2))
    count = max(side**2 // PIXELS_PER_STAR, 12)
    positions = generator.uniform(0, side, (count, 2))
    peaks = NOISE * FAINTEST * 10 ** generator.uniform(0, DECADES, count)
    rows, columns = np.exp(-((np.arange(side) - positions.T[:, :, None]) ** 2) / (2 * width**2))
    sky = SKY + 4 * NOISE * np.add.outer(np.arange(side), np.arange(side)) / side
    observed = sky + (rows.T * peaks) @ columns + NOISE * generator.standard_normal((side, side))
    return Field(observed, sky, positions, 2 * np.pi * width**2 * peaks, peaks)


def _case(side: int, fwhm: float, seed: int) -> Row:
    field = star_field(side, fwhm, seed)
    result = sapg_jax.deconvolve(field.observed, prior="points", noise="white")
    gaps = np.linalg.norm(field.positions[:, None] - field.positions[None], axis=2) + side * np.eye(len(field.peaks))
    inside = np.all(np.abs(field.positions - side / 2) < side / 2 - 2 * fwhm, axis=1)
    counted = inside & (gaps.min(axis=1) > ISOLATION * fwhm) & (field.peaks > COUNTED * NOISE)
    errors: dict[str, list[float]] = {"restored": [], "input": []}
    sharpening = []
    for (row, column), flux in zip(field.positions[counted], field.fluxes[counted], strict=True):
        aperture = np.hypot(*np.ogrid[-row : side - row - 0.5, -column : side - column - 0.5]) <= APERTURE * fwhm
        after, before = ((image - field.sky)[aperture] for image in (result.image, field.observed))
        errors["restored"].append(after.sum() / flux - 1)
        errors["input"].append(before.sum() / flux - 1)
        sharpening.append(after.max() / before.max())
    restored, original = np.array(errors["restored"]), np.array(errors["input"])
    return {
        "fwhm": fwhm,
        "fwhm_error": float(np.max(np.abs(np.array(result.fwhm) / fwhm - 1))),
        "noise_error": result.sigma2**0.5 / NOISE - 1,
        "stars": len(restored),
        "mean_flux_error": restored.mean(),
        "within_5_percent": np.mean(np.abs(restored) < 0.05),
        "input_within_5_percent": np.mean(np.abs(original) < 0.05),
        "largest_change_of_flux": np.abs(restored - original).max(),
        "median_peak_gain": np.median(sharpening),
        "warnings": "; ".join(result.warnings),
    }


def run(options: Options) -> None:
    side, widths = options.size(512, 96), options.size((2.0, 3.0, 4.0, 5.0, 6.0), (3.0,))
    rows = [remembered(options, f"stars-{fwhm}", _case, side, fwhm, seed) for seed, fwhm in enumerate(widths)]
    write_table(options.out / "stars.csv", rows)
    field = star_field(side, 3.0, 1)
    restored = sapg_jax.deconvolve(field.observed, prior="points", noise="white").image
    stretched = [np.arcsinh((image - SKY)[:160, :160] / NOISE / 3) for image in (field.observed, restored)]
    picture_rows(options.out / "stars.png", [list(zip(("observed", "restored"), stretched, strict=True))], (-1, 6))
