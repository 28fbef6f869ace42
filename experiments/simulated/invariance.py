"""What should not matter: the boundary, the image's units, and a few missing pixels."""

from functools import partial

import numpy as np
from scipy import ndimage

import sapg_jax
from experiments.common import Options, Row, grouped, means, remembered, write_table
from experiments.data import (
    AS_IN_PAPER,
    BSNRS,
    SUPPORT,
    TRUE_ALPHA,
    families,
    kernel_error,
    open_case,
    periodic_case,
    pictures,
    psnr,
)

CHANGES = {"× 1/255": (1 / 255, 0), "× 200": (200, 0), "× 1e-19": (1e-19, 0), "+ 3e4": (1, 3e4)}
MISSING_SHARE = 0.01
CLUMP = 3.0
"""The correlation length of the random field whose highest values are made missing."""


def _boundary(sharp: np.ndarray, family: str, bsnr: int) -> Row:
    """Restore the same pixels twice: blurred with the scene around them, and blurred with wrap-around."""
    cut = open_case(sharp, family, TRUE_ALPHA[family], bsnr, SUPPORT)
    wrapped = periodic_case(sharp, family, bsnr)
    inside = (slice(SUPPORT // 2, -(SUPPORT // 2)),) * 2
    restore = partial(sapg_jax.deconvolve, blur=family, prior="tv", support=SUPPORT, **AS_IN_PAPER)
    periodic = psnr(restore(wrapped.observed, boundary="periodic").image[inside], cut.sharp)
    opened = psnr(restore(cut.observed, boundary="open").image, cut.sharp)
    return {"psnr_periodic": periodic, "psnr_open": opened, "loss_db": periodic - opened}


def _units(sharp: np.ndarray) -> list[Row]:
    observed = open_case(sharp, "gaussian", TRUE_ALPHA["gaussian"], 30, SUPPORT).observed
    kernel = sapg_jax.deconvolve(observed, support=SUPPORT, **AS_IN_PAPER).kernel
    changed = {name: observed * np.float32(factor) + np.float32(offset) for name, (factor, offset) in CHANGES.items()}
    return [
        {
            "change": name,
            "kernel_l1": kernel_error(sapg_jax.deconvolve(image, support=SUPPORT, **AS_IN_PAPER).kernel, kernel),
        }
        for name, image in changed.items()
    ]


def _missing(sharp: np.ndarray) -> list[Row]:
    case = open_case(sharp, "gaussian", TRUE_ALPHA["gaussian"], 30, SUPPORT)
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(case.sharp.shape), CLUMP)
    clumps, level = (
        field > np.quantile(field, 1 - MISSING_SHARE),
        np.quantile(case.observed, 1 - MISSING_SHARE),
    )
    damaged = {
        "NaN in clumps": (np.where(clumps, np.nan, case.observed), clumps),
        "saturated in clumps": (np.where(clumps, 300.0, case.observed), clumps),
        "highlights clipped": (np.minimum(case.observed, level), case.observed >= level),
    }
    clean, rows = sapg_jax.deconvolve(case.observed, support=SUPPORT, **AS_IN_PAPER).image, []
    for name, (image, lost) in damaged.items():
        far = np.asarray(ndimage.distance_transform_edt(~lost)) > SUPPORT
        restored = sapg_jax.deconvolve(image, support=SUPPORT, **AS_IN_PAPER).image
        rows.append(
            {
                "damage": name,
                "loss_db": psnr(clean[far], case.sharp[far]) - psnr(restored[far], case.sharp[far]),
            }
        )
    return rows


def run(options: Options) -> None:
    named = pictures(options).items()
    rows = [
        {"blur": family, "bsnr": bsnr}
        | remembered(options, f"boundary-{name}-{family}-{bsnr}", _boundary, sharp, family, bsnr)
        for family in families(options)
        for bsnr in BSNRS
        for name, sharp in named
    ]
    summary = [
        means(key, group) | {"largest_loss_db": group["loss_db"].max()} for key, group in grouped(rows, "blur", "bsnr")
    ]
    write_table(options.out / "boundary.csv", summary)
    for table, measure, label, value in (
        ("units", _units, "change", "kernel_l1"),
        ("missing", _missing, "damage", "loss_db"),
    ):
        rows = [row for name, sharp in named for row in remembered(options, f"{table}-{name}", measure, sharp)]
        summary = [
            key | {f"mean_{value}": group[value].mean(), f"largest_{value}": group[value].max()}
            for key, group in grouped(rows, label)
        ]
        write_table(options.out / f"{table}.csv", summary)
