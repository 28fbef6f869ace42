"""Restore simulated pictures and star fields with one kernel, with the estimated field, and with the true one."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.data import crop, pictures, psnr
from experiments.simulated.lenses import Lens, photograph, star_field
from experiments.timing import with_peak_memory
from sapg_jax.result.warnings import code_of

SIDE, QUICK_SIDE = 1024, 192
TRUE_NODES = 21
UNIFORM_FWHM = 3.5
LARGE = (4000, 6000)


def _scenes(options: Options) -> dict[str, np.ndarray | None]:
    """Give mosaics of four pictures each, and None for a star field."""
    parts, side = list(pictures(replace(options, quick=False)).values()), options.size(SIDE, QUICK_SIDE)
    fours = [[crop(part, side // 2) for part in parts[k : k + 4]] for k in range(0, len(parts) - 3, 4)]
    mosaics = {f"mosaic {k + 1}": np.block([four[:2], four[2:]]) for k, four in enumerate(fours)}
    return dict(list(mosaics.items())[:1]) if options.quick else {**mosaics, "stars": None}


def _timed(observed: np.ndarray, **settings: Any) -> tuple[sapg_jax.Result, float]:
    started = time.process_time()
    return sapg_jax.deconvolve(observed, **settings), time.process_time() - started


def _observed(sharp: np.ndarray | None, lens: Lens) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    return (*star_field(lens), {"prior": "points"}) if sharp is None else (photograph(sharp, lens), sharp, {})


def _warned(result: sapg_jax.Result) -> bool:
    return "varying-blur" in map(code_of, result.warnings)


def _under_lens(sharp: np.ndarray | None, side: int, quick: bool) -> Row:
    observed, truth, settings = _observed(sharp, lens := Lens(side))
    found, _ = _timed(observed, varying=True, **settings)
    row = {
        "map_error": float(np.median(np.abs(found.fwhm_map / lens.fwhm_map() - 1))),
        "input_db": psnr(observed, truth),
        "varying_db": psnr(found.image, truth),
    }
    if quick:
        return row
    one, _ = _timed(observed, **settings)
    return row | {
        "one_kernel_db": psnr(one.image, truth),
        "true_field_db": psnr(_timed(observed, blur=lens.grid(TRUE_NODES), **settings)[0].image, truth),
        "warned": _warned(one),
        "time_ratio": _timed(observed, varying=True, **settings)[1] / _timed(observed, **settings)[1],
    }


def _uniform(sharp: np.ndarray | None, side: int) -> Row:
    observed, truth, settings = _observed(sharp, Lens(side, UNIFORM_FWHM, UNIFORM_FWHM, UNIFORM_FWHM))
    one, varying = (sapg_jax.deconvolve(observed, varying=flag, **settings) for flag in (False, True))
    return {"uniform_loss_db": psnr(one.image, truth) - psnr(varying.image, truth), "uniform_warned": _warned(one)}


def restore_large(varying: bool) -> None:
    """Print the CPU time of a call on 24 megapixels of 8 bits. This runs in a process of its own."""
    from scipy import ndimage
    from skimage.data import camera

    # Each tile has the Gaussian of its own place, which is far quicker to make than a blur for each pixel.
    tile, frame, generator = (
        camera()[:500, :500].astype(np.float32),
        np.empty(LARGE, np.uint8),
        np.random.default_rng(0),
    )
    for top, left in np.ndindex(LARGE[0] // 500, LARGE[1] // 500):
        share = (np.hypot(500 * top + 250 - LARGE[0] / 2, 500 * left + 250 - LARGE[1] / 2) / np.hypot(*LARGE) * 2) ** 2
        soft = ndimage.gaussian_filter(tile, 0.85 + 1.7 * share) + 2 * generator.standard_normal(tile.shape)
        frame[500 * top : 500 * top + 500, 500 * left : 500 * left + 500] = soft.round().clip(0, 255)
    result, seconds = _timed(frame, varying=varying)
    print(seconds, np.ptp(result.fwhm_map[::50, ::50]))


def _large(varying: bool) -> Row:
    lines, peak = with_peak_memory(f"from experiments.simulated.varying import restore_large\nrestore_large({varying})")
    seconds, spread = map(float, lines[-1].split())
    return {"varying": varying, "cpu_seconds": seconds, "peak_gib": peak, "fwhm_range": spread}


def run(options: Options) -> None:
    side, rows = options.size(SIDE, QUICK_SIDE), []
    for name, sharp in _scenes(options).items():
        row = {"scene": name} | remembered(options, f"varying-{name}", _under_lens, sharp, side, options.quick)
        rows.append(row if options.quick else row | remembered(options, f"uniform-{name}", _uniform, sharp, side))
    write_table(options.out / "varying.csv", rows)
    if not options.quick:
        large = [remembered(options, f"varying-large-{flag}", _large, flag) for flag in (True, False)]
        write_table(options.out / "varying_large.csv", large)
