"""Fit the factors by which a prior's bias widens the standard errors of α, on the training photographs."""

from functools import partial
from itertools import product

import jax
import numpy as np

import sapg_jax
from experiments.common import Options, write_table
from experiments.data import BSNRS, crop, open_case, pictures

SIDES, SUPPORT = (142, 270), 15
WIDTHS = (1.0, 2.5)
"""The Gaussians' standard deviations are drawn between these, in pixels."""
COVERAGE, NORMAL_QUANTILE = 0.9, 1.645


def run(options: Options) -> None:
    """Give for each prior the factor with which nine in ten of the 90% intervals hold the truth."""
    generator, cases = np.random.default_rng(0), []
    for side, sharp, bsnr in product(SIDES, pictures(options).values(), (*BSNRS, 40)):
        alpha = 1 / generator.uniform(*WIDTHS, 2)
        cases.append(
            (alpha, open_case(crop(sharp, min(side, *sharp.shape)), "gaussian", alpha, bsnr, SUPPORT).observed)
        )
    rows = []
    for name in ("adaptive", "tv"):
        model = sapg_jax.Model("gaussian", SUPPORT, name)
        solve = jax.jit(partial(sapg_jax.estimate, jax.random.key(0), model=model))
        fits = [(alpha, jax.device_get(solve(observed))) for alpha, observed in cases]
        misses = np.abs([(fit.parameters.alpha - alpha) / fit.standard_errors.alpha for alpha, fit in fits])
        factor = model.prior.error_scale * np.quantile(misses, COVERAGE) / NORMAL_QUANTILE
        rows.append({"prior": name, "cases": len(cases), "in_use": model.prior.error_scale, "fitted": factor})
    write_table(options.out / "error_scales.csv", rows)
