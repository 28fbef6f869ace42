"""The appendix's studies of MYULA-SAPG: its starting α, its Lipschitz constant and its step scale.

All are runs of one vmapped program, on a 128² crop with the Gaussian blur at 30 dB.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from experiments.common import Options, Row, remembered, write_table
from experiments.data import SUPPORT, TRUE_ALPHA, periodic_case, showcase
from experiments.paper.algorithm_1 import IN_FULL, QUICK
from experiments.plots import draw_traces, panels, save, thinned
from sapg_jax import Model, estimate
from sapg_jax.inference import Estimate, Status, paper_algorithm, paper_setup

SIDE = 128
USUAL = {"start": 0.5, "lipschitz": 1.0, "step": 1.0}
STUDIES = {
    "start": (0.1, 0.3, 0.5, 0.7, 1.0),
    "lipschitz": (0.1, 0.3, 1.0, 10.0, 100.0),
    "step": (0.01, 0.1, 1.0, 10.0, 100.0),
}
"""The starting α; the factor on L = 1/σ² at the true σ²; the factor on α's published step scale."""
ALPHA_SCALE = 10.0


def _runs(options: Options) -> list[Row]:
    model, case = Model("gaussian", SUPPORT, "tv"), periodic_case(showcase(options, SIDE), "gaussian", 30)
    start, box = paper_setup(model, case.observed.var())

    def one(setting: dict[str, Array]) -> Estimate:
        changes = {
            "lipschitz": setting["lipschitz"] / case.sigma2,
            "alpha_scale": ALPHA_SCALE * setting["step"],
        }
        algorithm = paper_algorithm(model, replace(options.size(IN_FULL, QUICK), **changes))
        first = start._replace(alpha=setting["start"] + 0 * start.alpha)
        return estimate(
            jax.random.key(0),
            case.observed,
            model,
            boundary="periodic",
            box=box,
            start=first,
            algorithm=algorithm,
        )

    labels = [(study, value) for study, values in STUDIES.items() for value in values]
    settings = {
        name: np.array([value if study == name else usual for study, value in labels], np.float32)
        for name, usual in USUAL.items()
    }
    fits, rows = jax.device_get(jax.jit(jax.vmap(one))(settings)), []
    for k, (study, value) in enumerate(labels):
        fit = jax.tree.map(lambda values, k=k: values[k], fits)
        diverged = fit.status >= Status.CHAIN_DIVERGED
        found = {name: None if diverged else getattr(fit.parameters, name) for name in ("alpha", "sigma2", "theta")}
        trace = None if diverged else thinned(fit.trace._asdict(), model.blur.names)
        rows.append({"study": study, "value": value, "diverged": diverged, **found, "trace": trace})
    return rows


def run(options: Options) -> None:
    rows = remembered(options, "sensitivity", _runs, options)
    figure, axes = panels(len(STUDIES), 2, (4.2, 2.6))
    truth: dict[str, float] = dict(zip(("alpha_h", "alpha_v"), TRUE_ALPHA["gaussian"], strict=True))
    for study, line in zip(STUDIES, axes, strict=True):
        runs = {f"{study} {row['value']:g}": row["trace"] for row in rows if row["study"] == study and row["trace"]}
        draw_traces(line, runs, truth)
    save(figure, options.out / "sensitivity.png")
    write_table(options.out / "sensitivity.csv", [{name: row[name] for name in row if name != "trace"} for row in rows])
