"""How often do the 90% intervals hold the truth? For pixels, and for α by its standard error."""

import jax
import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, means, remembered, write_table
from experiments.data import BSNRS, SUPPORT, TRUE_ALPHA, periodic_case, picture_sets
from sapg_jax.inference import summarise
from sapg_jax.model import Posterior, observe
from sapg_jax.samplers import whitened

LEVEL, NORMAL_QUANTILE = 0.9, 1.645
EDGE_SHARE = 0.05


@jax.jit
def _intervals(posterior: Posterior) -> tuple:
    summary = summarise(jax.random.key(0), whitened(), posterior, level=LEVEL)
    return summary.lower, summary.upper


def _case(sharp: np.ndarray, bsnr: int) -> Row:
    observed = periodic_case(sharp, "gaussian", bsnr).observed
    result = sapg_jax.deconvolve(observed, boundary="periodic", support=SUPPORT, std=True, noise="white")
    assert result.std is not None
    model = sapg_jax.Model("gaussian", SUPPORT)
    parameters = model.parameters(result.theta, result.sigma2, result.alpha, result.beta)
    lower, upper = (np.asarray(end) for end in _intervals(Posterior(model, observe(observed), parameters)))
    covered, slope = (
        np.abs(result.image - sharp) < NORMAL_QUANTILE * result.std,
        np.hypot(*np.gradient(sharp)),
    )
    errors = np.array([result.standard_errors[name] for name in result.alpha_names])
    return {
        "quantile_interval": np.mean((lower < sharp) & (sharp < upper)),
        "map_and_std": covered.mean(),
        "map_and_std_on_edges": covered[slope > np.quantile(slope, 1 - EDGE_SHARE)].mean(),
        "alpha": np.mean(np.abs(result.alpha - TRUE_ALPHA["gaussian"]) < NORMAL_QUANTILE * errors),
    }


def run(options: Options) -> None:
    rows = [
        {"pictures": source, "bsnr": bsnr} | remembered(options, f"coverage-{source}-{name}-{bsnr}", _case, sharp, bsnr)
        for source, pictures in picture_sets(options).items()
        for bsnr in BSNRS
        for name, sharp in pictures.items()
    ]
    summary = [
        means(key, group) | {"least_map_and_std": group["map_and_std"].min()}
        for key, group in grouped(rows, "pictures", "bsnr")
    ]
    write_table(options.out / "coverage.csv", summary)
