"""Does the search find the right maximum? Random blurs, noise levels and pictures, with an open boundary."""

import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, remembered, write_table
from experiments.data import AS_IN_PAPER, families, kernel_error, open_case, picture_sets, psnr

SUPPORTS = (5, 9, 15, 21)
"""A few values, since each compiles anew."""
ALPHA_RANGE = {"gaussian": [(0.15, 1.2)] * 2, "laplace": [(0.1, 1.2)], "moffat": [(0.15, 1.2), (1.0, 5.0)]}


def _case(sharp: np.ndarray, family: str, support: int, seed: int) -> list[Row]:
    generator = np.random.default_rng(seed)
    alpha = np.exp(generator.uniform(*np.log(ALPHA_RANGE[family]).T))
    bsnr = generator.uniform(20, 40)
    case = open_case(sharp, family, alpha, bsnr, support, seed)
    rows = []
    for given in (True, False):
        result = sapg_jax.deconvolve(case.observed, family, support=support if given else None, **AS_IN_PAPER)
        gain = psnr(result.image, case.sharp) - psnr(case.observed, case.sharp)
        truth = {"support_given": given, "blur": family, "support": support, "alpha": alpha, "bsnr": bsnr}
        error = kernel_error(result.kernel, case.kernel)
        rows.append(truth | {"kernel_l1": error, "gain_db": gain, "warnings": "; ".join(result.warnings)})
    return rows


def run(options: Options) -> None:
    named = [pair for pictures in picture_sets(options).values() for pair in pictures.items()]
    rows = []
    for seed in range(options.size(72, 2)):
        generator = np.random.default_rng([seed, 1])
        name, sharp = named[generator.integers(len(named))]
        family, support = (
            str(generator.choice(families(options))),
            int(generator.choice(options.size(SUPPORTS, (7,)))),
        )
        rows += [
            {"image": name} | row for row in remembered(options, f"random-{seed}", _case, sharp, family, support, seed)
        ]
    write_table(options.out / "random_cases_each.csv", rows, show=False)
    summary = []
    for key, group in grouped([{name: row[name] for name in row if name != "alpha"} for row in rows], "support_given"):
        worse, warned = group["gain_db"] < 0, group["warnings"] != ""
        counts = {
            "cases": len(worse),
            "worse": worse.sum(),
            "worse_unwarned": (worse & ~warned).sum(),
            "warned": warned.sum(),
        }
        gains = {"least_gain_db": group["gain_db"].min(), "mean_gain_db": group["gain_db"].mean()}
        summary.append(key | counts | gains | {"median_kernel_l1": np.median(group["kernel_l1"])})
    write_table(options.out / "random_cases.csv", summary)
