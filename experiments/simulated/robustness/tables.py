"""Summaries of each part's rows."""

import numpy as np

from experiments.common import Row, grouped

WORSE_DB, BETTER_DB = -0.5, 1.0
"""A result below the first gain needs a warning, and one at or above the second should seldom have one."""


def _also_together(rows: list[Row]) -> list[Row]:
    several = len({row["pictures"] for row in rows}) > 1
    return rows + [row | {"pictures": "both"} for row in rows if several]


def noise(rows: list[Row]) -> list[Row]:
    return [
        key
        | {
            "cases": len(group["warned"]),
            "median_fwhm_ratio": np.median(group["fwhm_ratio"]),
            "within_25_percent": np.mean(np.abs(group["fwhm_ratio"] - 1) <= 0.25),
            "median_gain_db": np.median(group["gain_db"]),
            "median_gain_db_given": np.median(group["gain_db_given"]),
            "warned": group["warned"].sum(),
        }
        for key, group in grouped(_also_together(rows), "pictures", "condition")
    ]


def photons(rows: list[Row]) -> list[Row]:
    rivals = ("white", "richardson_lucy")
    return [
        key
        | {"cases": len(group["warned"]), "median_gain_db": np.median(group["gain_db"])}
        | {f"median_gain_db_{rival}": np.median(group[f"gain_db_{rival}"]) for rival in rivals}
        | {f"beats_{rival}": np.sum(group["gain_db"] > group[f"gain_db_{rival}"]) for rival in rivals}
        | {"minimum": group["minimum"].min(), "warned": group["warned"].sum()}
        for key, group in grouped(_also_together(rows), "pictures", "condition")
    ]


def cases(rows: list[Row]) -> list[Row]:
    return [{name: row[name] for name in ("case", "gain_db", "fwhm_ratio", "codes", "verdict")} for row in rows]


def _counts(name: str, rows: list[Row]) -> Row:
    gains, warned = np.array([row["gain_db"] for row in rows]), np.array([row["warned"] for row in rows])
    worse, better = gains < WORSE_DB, gains >= BETTER_DB
    return {
        "mixtures": name,
        "cases": len(rows),
        "median_gain_db": np.median(gains),
        "worse": worse.sum(),
        "silently_worse": np.sum(worse & ~warned),
        "better": better.sum(),
        "better_but_warned": np.sum(better & warned),
        "share_of_better_warned": warned[better].mean() if better.any() else None,
    }


def mixtures(rows: list[Row]) -> list[Row]:
    """Count over all the mixtures, then by each ingredient and by each warning's code."""
    table = [_counts("all", rows)]
    for column in ("scene", "told", "condition", "defects", "codes"):
        for name in sorted({name for row in rows for name in row[column].split()}):
            table.append(_counts(f"{column}: {name}", [row for row in rows if name in row[column].split()]))
    return table


def white(rows: list[Row]) -> list[Row]:
    return [
        key
        | {
            "cases": len(group["noise"]),
            "kernel_l1_auto": group["kernel_l1_auto"].mean(),
            "kernel_l1_white": group["kernel_l1_white"].mean(),
            "ratio": group["kernel_l1_auto"].mean() / group["kernel_l1_white"].mean(),
            "found_white": np.sum(group["noise"] == "white"),
        }
        for key, group in grouped(rows + [row | {"blur": "all", "bsnr": "all"} for row in rows], "blur", "bsnr")
    ]
