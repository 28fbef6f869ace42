"""Which of the paper's three families? By its residual rule and by evidence, against the truth and the PSNR."""

import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, remembered, write_table
from experiments.data import (
    AS_IN_PAPER,
    BSNRS,
    SUPPORT,
    TRUE_ALPHA,
    families,
    periodic_case,
    picture_sets,
    psnr,
    showcase,
)
from experiments.paper import published
from experiments.plots import picture_rows

RULES = {
    "residual, tv": ("residual", "tv"),
    "evidence, tv": ("evidence", "tv"),
    "evidence, adaptive": ("evidence", "adaptive"),
}


def _restorations(observed: np.ndarray, names: list[str], prior: str) -> dict[str, np.ndarray]:
    return {
        name: sapg_jax.deconvolve(observed, name, prior, "periodic", SUPPORT, **AS_IN_PAPER).image for name in names
    }


def _case(sharp: np.ndarray, family: str, bsnr: int, names: list[str], rules: list[str]) -> list[Row]:
    observed, best, rows = periodic_case(sharp, family, bsnr).observed, {}, []
    for rule in rules:
        selection, prior = RULES[rule]
        if prior not in best:
            scores = {name: psnr(image, sharp) for name, image in _restorations(observed, names, prior).items()}
            best[prior] = max(scores, key=scores.__getitem__)
        result = sapg_jax.deconvolve(observed, names, prior, "periodic", SUPPORT, selection=selection, **AS_IN_PAPER)
        row = {"rule": rule, "bsnr": bsnr, "true": family, "best_psnr": best[prior], "selected": result.blur}
        row |= {"lead": -(result.evidence[1].log_evidence or 0.0), "error": result.evidence[1].error or 0.0}
        rows.append(row | {"called_close": any("told apart" in warning for warning in result.warnings)})
    return rows


def _confusion(rows: list[Row]) -> list[Row]:
    table = []
    for key, group in grouped(rows, "pictures", "rule", "bsnr"):
        for against in ("true", "best_psnr"):
            for k, family in enumerate(TRUE_ALPHA):
                counts = [np.sum((group[against] == family) & (group["selected"] == name)) for name in TRUE_ALPHA]
                paper = published.SELECTED[against, key["bsnr"]][k]
                table.append(key | {"against": against, "family": family, "selected": counts, "selected_paper": paper})
    return table


def run(options: Options) -> None:
    names, rules = options.size(list(TRUE_ALPHA), ["gaussian", "laplace"]), list(RULES)[: options.size(3, 2)]
    first = next(iter(picture_sets(options)))  # a second set of pictures only checks the default
    rows = [
        {"pictures": source, "image": name} | row
        for source, pictures in picture_sets(options).items()
        for bsnr in BSNRS
        for family in families(options)
        for name, sharp in pictures.items()
        for row in remembered(
            options,
            f"selection-{source}-{name}-{family}-{bsnr}",
            _case,
            sharp,
            family,
            bsnr,
            names,
            rules if source == first else rules[-1:],
        )
    ]
    write_table(options.out / "selection_each.csv", rows, show=False)
    write_table(options.out / "selection_confusion.csv", _confusion(rows), show=False)
    summary = []
    for key, group in grouped(rows, "pictures", "rule", "bsnr"):
        key["cases"] = len(group["true"])
        for against in ("true", "best_psnr"):
            key[against] = np.sum(group["selected"] == group[against])
            key[f"{against}_paper"] = np.trace(published.SELECTED[against, key["bsnr"]])
        summary.append(key | {"called_close": group["called_close"].sum()})
    write_table(options.out / "selection.csv", summary)

    sharp = showcase(options)
    observed = periodic_case(sharp, "moffat", 30).observed
    images = {"Moffat blur": observed} | _restorations(observed, names, "tv")
    picture_rows(
        options.out / "selection.png",
        [[(f"{name}, {psnr(image, sharp):.2f} dB", image) for name, image in images.items()]],
    )
