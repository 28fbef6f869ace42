"""The paper's Algorithm 1 and the fast method, on the same observation: do they find the same estimate?"""

import time
from dataclasses import replace

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.data import SIDE, SUPPORT, TRUE_ALPHA, families, kernel_error, periodic_case, psnr, showcase
from experiments.plots import draw_traces, panels, save, thinned
from sapg_jax import Model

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


def agreement(options: Options) -> None:
    """Compare the two estimates on central crops, at 30 dB."""
    rows = []
    for side in options.size((256, 128), (64,)):
        for family in families(options):
            runs = both_methods(options, side, family)
            fast, paper = runs["fast"], runs["paper"]
            gaps = {f"{name}_gap": paper[name] / fast[name] - 1 for name in ("theta", "sigma2")}
            gaps["kernel_l1_gap"] = kernel_error(paper["kernel"], fast["kernel"])
            rows.append(
                {"side": side, "blur": family} | gaps | {"alpha_paper": paper["alpha"], "alpha_fast": fast["alpha"]}
            )
    write_table(options.out / "agreement.csv", rows)


def published_run(options: Options) -> None:
    """Make the paper's own run, 60,000 iterations of MYULA-SAPG at 512² and 30 dB, beside the fast method."""
    names, rows = families(options), []
    figure, axes = panels(len(names), 4)
    for family, line in zip(names, axes, strict=True):
        runs = both_methods(options, SIDE, family)
        truth = dict(zip(Model(family, SUPPORT).blur.names, TRUE_ALPHA[family], strict=True))
        truth |= {"sigma2": runs["fast"]["true_sigma2"], "theta": runs["fast"]["theta"]}
        draw_traces(line, {f"{family}, MYULA-SAPG": runs["paper"]["trace"]}, truth)
        for method, row in runs.items():
            rows.append(
                {"blur": family, "method": method}
                | {name: row[name] for name in row if name not in ("kernel", "trace")}
            )
    write_table(options.out / "published_run.csv", rows)
    save(figure, options.out / "published_run.png")
