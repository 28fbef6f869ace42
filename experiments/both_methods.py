"""The paper's Algorithm 1 and the fast method, on the same observation."""

import time
from dataclasses import replace

import sapg_jax
from experiments.common import Options, Row, remembered
from experiments.data import SUPPORT, kernel_error, periodic_case, psnr, showcase
from experiments.plots import thinned

QUICK = sapg_jax.PaperSettings(warm_up=200, iterations=400, tolerance=0)
IN_FULL = replace(QUICK, warm_up=30_000, iterations=30_000)
"""The published schedule, with every one of its 60,000 iterations."""


def _one(options: Options, side: int, family: str, method: str) -> Row:
    case = periodic_case(showcase(options, side), family, 30)
    arguments = (case.observed, family, "tv", "periodic", SUPPORT)
    sapg_jax.deconvolve(*arguments, noise="white")  # compiles
    settings = options.size(IN_FULL, QUICK) if method == "paper" else None
    checkpoint = options.out / f"{family}-{side}.checkpoint.npz" if settings else None
    started = time.process_time()
    result = sapg_jax.deconvolve(*arguments, method, paper=settings, checkpoint=checkpoint, noise="white")
    seconds = time.process_time() - started
    if checkpoint:
        checkpoint.unlink()
    return {
        "alpha": result.alpha,
        "sigma2": result.sigma2,
        "true_sigma2": case.sigma2,
        "theta": result.theta,
        "kernel_l1": kernel_error(result.kernel, case.kernel),
        "psnr": psnr(result.image, case.sharp),
        "cpu_seconds": seconds,
        "kernel": result.kernel,
        "trace": thinned(result.trace, result.alpha_names),
    }


def both_methods(options: Options, side: int, family: str) -> dict[str, Row]:
    """Run both on a central crop at 30 dB under TV, and give a row for each."""
    return {
        method: remembered(options, f"{method}-method-{side}-{family}", _one, options, side, family, method)
        for method in ("fast", "paper")
    }
