"""The cases of each part, and the row that each one gives."""

import itertools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import sapg_jax
from experiments import data
from experiments.common import Options, Row
from experiments.simulated.robustness.blurs import FAMILIES
from experiments.simulated.robustness.conditions import MEASURED, Case, noise_case
from experiments.simulated.robustness.mixtures import mixture
from experiments.simulated.robustness.scoring import best_richardson_lucy, score
from sapg_jax.result.warnings import code_of

MIXTURES = 300

Work = Iterator[tuple[Row, Callable[[], Row]]]
"""The columns that name each case, and the call that measures it."""


def _whole_pictures(options: Options) -> dict[str, data.Pictures]:
    return data.picture_sets(replace(options, quick=False))


def _each_picture(options: Options, conditions: Sequence[str], measure: Callable[[Case, str, bool], Row]) -> Work:
    def row(name: str, sharp: np.ndarray, family: str, condition: str) -> Row:
        case = noise_case(sharp, family, condition, seed=zlib.crc32(f"{name} {family}".encode()))
        return {"fwhm": case.fwhm} | measure(case, family, options.quick)

    for (source, pictures), condition in itertools.product(_whole_pictures(options).items(), conditions):
        pairs = list(itertools.product(pictures, FAMILIES))
        for name, family in options.size(pairs, pairs[:1]):
            labels = {"pictures": source, "condition": condition, "picture": name, "family": family}
            yield labels, partial(row, name, pictures[name], family, condition)


def _against_given(case: Case, family: str, quick: bool) -> Row:
    given = score(case, quick, blur=case.kernel, restorer="map")
    found = score(case, quick, blur=family, restorer="map")
    return found | {"gain_db_given": given["gain_db"], "codes_given": given["codes"]}


def noise(options: Options) -> Work:
    return _each_picture(options, list(MEASURED), _against_given)


def _against_rivals(case: Case, family: str, quick: bool) -> Row:
    best, iterations = best_richardson_lucy(case)
    return score(case, quick, blur=family, restorer="map") | {
        "gain_db_white": score(case, quick, blur=family, **data.AS_IN_PAPER)["gain_db"],
        "gain_db_richardson_lucy": best,
        "iterations_richardson_lucy": iterations,
    }


def photons(options: Options) -> Work:
    return _each_picture(options, ("poisson-30", "poisson-3"), _against_rivals)


def verdict(name: str, row: Row) -> str:
    """Say which of its demands a stored case misses. The ratio is NaN for one that gives no FWHM."""
    if name == "kernel_too_wide":
        missed = {"no warning": not row["warned"], "loses 1 dB": row["gain_db"] <= -1}
    else:
        missed = {
            "gains under 2 dB": row["gain_db"] < 2,
            "FWHM off by over 20%": abs(row["fwhm_ratio"] - 1) > 0.2,
            "no note": not row["notes"],
            "one blur for all channels": name == "unlike_channels" and not row["planes"],
        }
    missed["refused"] = row["codes"] == "refused"
    return "; ".join(demand for demand, failed in missed.items() if failed) or "passed"


def _stored(path: Path, quick: bool) -> Row:
    with np.load(path) as file:
        image, kernel = file["image"], file.get("kernel", np.empty(0))
        scored = file.get("scored", np.ones(image.shape, bool))
        case = Case(image, file["sharp"], kernel, float(file.get("fwhm", np.nan)), scored)
    row = score(case, quick, **({"blur": kernel} if kernel.size else {}))
    return row | {"verdict": verdict(path.stem, row)}


def cases(options: Options) -> Work:
    paths = sorted(options.data.resolve().parent.glob("cases/images/*.npz")) if options.data else []
    if not paths:
        print("cases: skipped, because it needs .npz files in cases/images, beside the --data folder", flush=True)
    for path in paths:
        yield {"case": path.stem}, partial(_stored, path, options.quick)


def mixtures(options: Options) -> Work:
    pictures = {name: sharp for named in _whole_pictures(options).values() for name, sharp in named.items()}

    def row(seed: int) -> Row:
        case, settings, labels = mixture(seed, pictures)
        return labels | {"fwhm": case.fwhm} | score(case, options.quick, **settings)

    for seed in range(options.size(MIXTURES, 4)):
        yield {"seed": seed}, partial(row, seed)


def _on_white(sharp: np.ndarray, family: str, bsnr: int, quick: bool) -> Row:
    case = data.periodic_case(sharp, family, bsnr)
    restore = partial(sapg_jax.deconvolve, case.observed, family, "tv" if quick else "adaptive", "periodic")
    auto, assumed = (restore(data.SUPPORT, noise="white" if quick else name) for name in ("auto", "white"))
    return {
        "kernel_l1_auto": data.kernel_error(auto.kernel, case.kernel),
        "kernel_l1_white": data.kernel_error(assumed.kernel, case.kernel),
        "noise": " ".join(auto.noise.kinds),
        "codes": " ".join(map(code_of, auto.warnings)),
    }


def white(options: Options) -> Work:
    pictures = data.pictures(options)
    for family, bsnr, name in itertools.product(data.families(options), data.BSNRS, pictures):
        labels = {"blur": family, "bsnr": bsnr, "picture": name}
        yield labels, partial(_on_white, pictures[name], family, bsnr, options.quick)
