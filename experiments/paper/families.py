"""Does ``blur="auto"`` name the family in the paper's 48 cases, and leave sharp pictures alone?"""

import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, remembered, write_table
from experiments.data import BSNRS, SUPPORT, families, periodic_case, picture_sets, pictures


def _blurred(sharp: np.ndarray, family: str, bsnr: int, quick: bool) -> Row:
    blur = ["gaussian", "none"] if quick else "auto"
    result = sapg_jax.deconvolve(
        periodic_case(sharp, family, bsnr).observed, blur, boundary="periodic", support=SUPPORT, restorer="map"
    )
    chosen, runner_up, *_ = result.evidence
    return {"chosen": chosen.blur, "runner_up": runner_up.blur, "lead": -(runner_up.log_evidence or 0.0)}


def _sharp(picture: np.ndarray) -> Row:
    result = sapg_jax.deconvolve(picture, "auto")
    return {"chosen": result.blur, "fwhm": result.fwhm, "changed": not np.allclose(result.image, picture, atol=1e-3)}


def run(options: Options) -> None:
    rows = [
        {"image": name, "bsnr": bsnr, "true": family}
        | remembered(options, f"family-{name}-{family}-{bsnr}", _blurred, sharp, family, bsnr, options.quick)
        for bsnr in BSNRS
        for family in families(options)
        for name, sharp in pictures(options).items()
    ]
    write_table(options.out / "families_each.csv", rows, show=False)
    summary = [
        key | {"cases": len(group["chosen"]), "named": np.sum(group["chosen"] == key["true"])}
        for key, group in grouped(rows, "bsnr", "true")
    ]
    write_table(options.out / "families.csv", summary)
    if not options.quick:
        sharp = [
            {"image": name} | remembered(options, f"unchanged-{source}-{name}", _sharp, picture)
            for source, some in picture_sets(options).items()
            for name, picture in some.items()
        ]
        write_table(options.out / "families_sharp.csv", sharp)
