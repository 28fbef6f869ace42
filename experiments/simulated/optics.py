"""Defocus and motion: are the size, the angle and the family found? Open boundary, 30 dB, no support given."""

import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, remembered, write_table
from experiments.data import open_case, picture_sets, psnr

SIZES = {"disc": (2.0, 10.0), "motion": (5.0, 25.0)}
SIZE_TOLERANCE, ANGLE_TOLERANCE = 0.05, 3.0
TRUE_SUPPORT = 29
CASES_PER_PICTURE = 2


def _case(sharp: np.ndarray, family: str, seed: int, quick: bool) -> Row:
    generator = np.random.default_rng([seed, len(family)])
    alpha = [generator.uniform(*SIZES[family]), generator.uniform(0, 180)][: 1 + (family == "motion")]
    case = open_case(sharp, family, alpha, 30, TRUE_SUPPORT, seed)
    result = sapg_jax.deconvolve(case.observed, family)
    chosen = result.blur if quick else sapg_jax.deconvolve(case.observed, "auto", restorer="map").blur
    return {
        "size": alpha[0],
        "size_error": result.alpha[0] / alpha[0] - 1,
        "angle_error": (result.alpha[1] - alpha[1] + 90) % 180 - 90 if family == "motion" else 0.0,
        "auto": None if quick else chosen,
        "gain_db": psnr(result.image, case.sharp) - psnr(case.observed, case.sharp),
        "warnings": "; ".join(result.warnings),
    }


def run(options: Options) -> None:
    rows = []
    for source, pictures in picture_sets(options).items():
        repeated = list(pictures.items()) * CASES_PER_PICTURE
        for family in options.size(list(SIZES), ["disc"]):
            for seed, (name, sharp) in enumerate(options.size(repeated, repeated[:1]), 100 * len(source)):
                row = remembered(options, f"optics-{source}-{family}-{seed}", _case, sharp, family, seed, options.quick)
                rows.append({"pictures": source, "image": name, "blur": family} | row)
    write_table(options.out / "optics_each.csv", rows, show=False)
    summary = []
    for key, group in grouped(rows, "pictures", "blur"):
        size, angle = np.abs(group["size_error"]), np.abs(group["angle_error"])
        counts = {
            "cases": len(size),
            "within_tolerance": np.sum((size <= SIZE_TOLERANCE) & (angle <= ANGLE_TOLERANCE)),
        }
        counts |= {"named_by_auto": np.sum(group["auto"] == key["blur"])}
        errors = {"largest_size_error": size.max(), "largest_angle_error": angle.max()}
        summary.append(key | counts | errors | {"mean_gain_db": group["gain_db"].mean()})
    write_table(options.out / "optics.csv", summary)
