"""The kernel error of `deconvolve` and the PSNR of its MAP, under the adaptive prior and under TV."""

import numpy as np

import sapg_jax
from experiments.common import Options, Row, grouped, means, remembered, write_table
from experiments.data import (
    BSNRS,
    SUPPORT,
    families,
    kernel_error,
    open_case,
    periodic_case,
    picture_sets,
    psnr,
)

UNCUT_ALPHA, UNCUT_SUPPORT = (1 / 2, 1 / 1.5), 25


def _case(sharp: np.ndarray, family: str, bsnr: int) -> Row:
    uncut = family == "uncut gaussian"
    case = (
        open_case(sharp, "gaussian", UNCUT_ALPHA, bsnr, UNCUT_SUPPORT) if uncut else periodic_case(sharp, family, bsnr)
    )
    row = {}
    for prior in ("adaptive", "tv"):
        arguments: tuple = ("gaussian", prior) if uncut else (family, prior, "periodic", SUPPORT)
        result = sapg_jax.deconvolve(
            case.observed, *arguments, noise="white" if prior == "tv" else "auto", restorer="map"
        )
        row[f"kernel_l1_{prior}"] = kernel_error(result.kernel, case.kernel)
        row[f"warned_{prior}"] = bool(result.warnings)
        row[f"psnr_{prior}"] = psnr(result.image, case.sharp)
    return row


def run(options: Options) -> None:
    settings = [(family, bsnr) for family in families(options) for bsnr in BSNRS]
    rows = [
        {"pictures": source, "blur": family, "bsnr": bsnr}
        | remembered(options, f"accuracy-{source}-{name}-{family}-{bsnr}", _case, sharp, family, bsnr)
        for source, pictures in picture_sets(options).items()
        for family, bsnr in settings + options.size([("uncut gaussian", 30)], [])
        for name, sharp in pictures.items()
    ]
    summary = [means(key, group) for key, group in grouped(rows, "pictures", "blur", "bsnr")]
    write_table(options.out / "accuracy.csv", summary)
