"""The paper's three error tables and its figure of θ and σ² by image, from vmapped sweeps under both priors."""

import csv
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments.common import Options, Row, grouped, remembered, write_table
from experiments.data import (
    BSNRS,
    SUPPORT,
    TRUE_ALPHA,
    Pictures,
    column_error,
    families,
    kernel_error,
    pictures,
    psnr,
)
from experiments.paper import published
from experiments.paper.figures import best_theta, scan
from experiments.plots import panels, save
from sapg_jax import InputError, Model
from sapg_jax.inference import paper_setup, sweep
from sapg_jax.model import Box


def paper_box(model: Model, variance: Any) -> tuple[None, Box]:
    """Keep the paper's limits, and search for the start."""
    return None, paper_setup(model, variance)[1]


def _sweep(named: Pictures, family: str, prior: str) -> list[Row]:
    model = Model(family, SUPPORT, prior)
    kernel = np.asarray(model.blur.kernel(TRUE_ALPHA[family], SUPPORT))
    setup = paper_box if prior == "tv" else None
    runs = sweep(np.stack(list(named.values())), kernel, model, BSNRS, setup=setup, keep_images=True)
    rows = []
    for i, (name, sharp) in enumerate(named.items()):
        for j, bsnr in enumerate(BSNRS):
            one = jax.tree.map(lambda values, index=(i, j, 0): values[index], runs)
            found = one.estimate.parameters
            thetas, psnrs = scan(one.observed, sharp, model, found)
            case = {
                "prior": prior,
                "blur": family,
                "bsnr": bsnr,
                "image": name,
                "converged": one.estimate.converged,
            }
            values = {
                "alpha": found.alpha,
                "sigma2": found.sigma2,
                "true_sigma2": one.sigma2,
                "theta": found.theta,
            }
            values |= {
                "best_theta": best_theta(thetas, psnrs),
                "kernel_l1": kernel_error(one.estimate.kernel, kernel),
            }
            values |= {
                "kernel_column": column_error(one.estimate.kernel, kernel),
                "psnr_blurred": psnr(one.observed, sharp),
            }
            rows.append(case | values | {"psnr": one.psnr, "psnr_best_theta": psnrs.max()})
    return rows


def _summary(rows: list[Row]) -> list[Row]:
    summary = []
    for key, group in grouped(rows, "blur", "bsnr", "prior"):
        paper = published.ERRORS[key["blur"], key["bsnr"]]
        errors = {
            "kernel_l1": group["kernel_l1"],
            "kernel_column": group["kernel_column"],
            "alpha": np.abs(group["alpha"] / TRUE_ALPHA[key["blur"]] - 1),
            "theta": np.abs(group["theta"] / group["best_theta"] - 1),
            "log_theta": np.abs(np.log(group["theta"]) / np.log(group["best_theta"]) - 1),
            "sigma2": np.abs(group["sigma2"] / group["true_sigma2"] - 1),
        }
        for name, values in errors.items():
            key |= {name: values.mean(axis=0), f"{name}_std": values.std(axis=0)}
            key |= {f"{name}_paper": paper[name]} if name in paper else {}
        summary.append(
            key | {name: group[name].mean() for name in ("psnr_blurred", "psnr", "psnr_best_theta", "converged")}
        )
    return summary


def _against_reference(rows: list[Row], path: Path) -> list[Row]:
    """Give the largest disagreement with independent estimates of the same cases."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    try:
        reference = {(row["blur"], int(row["bsnr"]), row["image"]): row for row in table}
        pairs = [(row, reference[row["blur"], row["bsnr"], row["image"]]) for row in rows if row["prior"] == "tv"]
        gaps = {name: [row[name] / float(other[name]) - 1 for row, other in pairs] for name in ("theta", "sigma2")}
        gaps["kernel_l1"] = [row["kernel_l1"] - float(other["kernel_l1"]) for row, other in pairs]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is not a table of these cases: it lacks {error}") from error
    return [
        {"quantity": name, "cases": len(values), "largest_gap": np.abs(values).max()} for name, values in gaps.items()
    ]


def _by_image(rows: list[Row], path: Path) -> None:
    groups = grouped([row for row in rows if row["prior"] == "tv"], "blur", "bsnr")
    figure, axes = panels(len(groups) // len(BSNRS), 2 * len(BSNRS), (3.2, 2.9))
    for (key, group), pair in zip(groups, axes.reshape(-1, 2), strict=True):
        for axis, (name, target) in zip(pair, (("theta", "best_theta"), ("sigma2", "true_sigma2")), strict=True):
            axis.plot(group["image"], group[target], "k_", markersize=14, label=target.replace("_", " "))
            axis.plot(group["image"], group[name], "o", label="estimate")
            axis.set(title=f"{key['blur']}, {key['bsnr']} dB", ylabel=name, ylim=(0, None))
            axis.tick_params(axis="x", labelrotation=60)
            axis.legend(fontsize=8)
    save(figure, path)


def run(options: Options) -> None:
    rows = [
        row
        for family in families(options)
        for prior in options.size(("tv", "adaptive"), ("tv",))
        for row in remembered(options, f"tables-{family}-{prior}", _sweep, pictures(options), family, prior)
    ]
    write_table(options.out / "tables_each.csv", rows, show=False)
    write_table(options.out / "tables.csv", _summary(rows))
    _by_image(rows, options.out / "tables_by_image.png")
    if options.reference:
        write_table(options.out / "tables_reference.csv", _against_reference(rows, options.reference))
