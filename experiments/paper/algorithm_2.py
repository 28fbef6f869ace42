"""Algorithm 2, with its second chain on the prior: against Algorithm 1, and on data of known θ."""

from dataclasses import replace

import jax
import numpy as np

from experiments.common import Options, Row, remembered, write_table
from experiments.data import SUPPORT, periodic_case, showcase
from experiments.paper.algorithm_1 import IN_FULL, QUICK
from experiments.paper.figures import periodic_estimate
from experiments.paper.huber_draws import huber_draw
from sapg_jax import Model
from sapg_jax.inference import fast_algorithm, paper_algorithm, paper_setup
from sapg_jax.model import huber_total_variation, total_variation

SIDE, HUBER_THETA, HUBER_THRESHOLD = 128, 0.04, 20.0
CALM = {"alpha_scale": 1.0, "sigma2_scale": 100.0}
"""A tenth of the published scales, whose first steps throw α to another maximum on a draw from the prior."""


def _theta(options: Options, observed: np.ndarray, model: Model, method: str, **changes: float) -> float:
    start, box = paper_setup(model, observed.var())
    start = None if changes else start  # the published run, or else the search's start
    settings = replace(options.size(IN_FULL, QUICK), **changes)
    algorithm = paper_algorithm(model, settings) if method == "myula" else fast_algorithm(model)
    fit = periodic_estimate(jax.random.key(0), observed, model, box=box, start=start, algorithm=algorithm)
    return float(fit.parameters.theta)


def _homogeneous(options: Options, method: str) -> Row:
    observed = periodic_case(showcase(options, SIDE), "gaussian", 30).observed
    priors = total_variation(), replace(total_variation(), degree=None)  # the second hides the closed form
    expected, found = (_theta(options, observed, Model("gaussian", SUPPORT, prior), method) for prior in priors)
    return {"data": "photograph, TV", "sampler": method, "expected_theta": expected, "theta": found}


def _huber(options: Options, method: str) -> Row:
    sharp = huber_draw(options.size(SIDE, 64), HUBER_THETA, HUBER_THRESHOLD)
    model = Model("gaussian", SUPPORT, huber_total_variation(HUBER_THRESHOLD))
    found = _theta(options, periodic_case(sharp, "gaussian", 20).observed, model, method, **CALM)
    return {"data": "drawn from Huber-TV", "sampler": method, "expected_theta": HUBER_THETA, "theta": found}


def run(options: Options) -> None:
    rows = [
        remembered(options, f"algorithm2{check.__name__}-{method}", check, options, method)
        for check in options.size((_homogeneous, _huber), (_huber,))
        for method in options.size(("myula", "whitened"), ("myula",))
    ]
    write_table(
        options.out / "algorithm_2.csv",
        [row | {"gap": row["theta"] / row["expected_theta"] - 1} for row in rows],
    )
