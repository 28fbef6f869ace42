"""Time and memory from 512² to 24 megapixels, and what tiling costs in PSNR."""

import json
import time

import numpy as np
import skimage.data
from scipy import ndimage

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.data import SUPPORT, TRUE_ALPHA, open_case, periodic_case, pictures, psnr
from experiments.plots import panels, save
from experiments.timing import with_peak_memory
from sapg_jax.cli.console import Forecast

SHAPES = ((512, 512), (2048, 2048), (4000, 6000))
TILE, SEAM_PICTURES = 192, 2


def photograph(rows: int, columns: int, channels: int) -> np.ndarray:
    """Repeat a blurred photograph to any size, in 8 bits. Each pixel has its own noise."""
    sharp = 20 + 0.85 * np.moveaxis(skimage.data.astronaut(), 2, 0)[:channels]
    cases = [periodic_case(plane, "gaussian", 30) for plane in sharp]
    clean = np.dstack([ndimage.convolve(case.sharp, case.kernel, mode="wrap") for case in cases])
    frame, generator = np.empty((rows, columns, channels), np.uint8), np.random.default_rng(0)
    for row in range(rows):
        line = clean[row % len(clean), np.arange(columns) % len(clean)]
        frame[row] = np.rint(generator.normal(line, cases[0].sigma2 ** 0.5).clip(0, 255))
    return frame[..., 0] if channels == 1 else frame


def time_one(rows: int, columns: int, channels: int) -> None:
    """Print the figures of a default call, once a crop has compiled it. This runs in a process of its own."""
    frame, forecast, ends = photograph(rows, columns, channels), Forecast(), []

    def progress(stage: str, done: int, total: int) -> None:
        if (left := forecast(stage, done, total)) and stage == "restoring" and done >= total / 10:
            ends.append(time.perf_counter() + left)

    sapg_jax.deconvolve(frame[:512, :512], support=SUPPORT)
    started, used = time.perf_counter(), time.process_time()
    sapg_jax.deconvolve(frame, support=SUPPORT, progress=progress)
    taken = time.perf_counter() - started
    error = max((abs((end - started) / taken - 1) for end in ends), default=None)
    print(json.dumps({"seconds": taken, "cores_busy": (time.process_time() - used) / taken, "forecast_error": error}))


def _size(rows: int, columns: int, channels: int) -> Row:
    lines, peak = with_peak_memory(
        f"from experiments.benchmarks.scaling import time_one\ntime_one({rows}, {columns}, {channels})"
    )
    return {"megapixels": rows * columns / 1e6, "channels": channels, "peak_gib": peak} | json.loads(lines[-1])


def _seams(sharp: np.ndarray, tile: int) -> Row:
    case = open_case(sharp, "gaussian", TRUE_ALPHA["gaussian"], 30, SUPPORT)
    whole, tiled = (sapg_jax.deconvolve(case.observed, support=SUPPORT, tile=side).image for side in (None, tile))
    return {
        "loss_db": psnr(whole, case.sharp) - psnr(tiled, case.sharp),
        "largest_difference": np.abs(whole - tiled).max(),
    }


def run(options: Options) -> None:
    tile = options.size(TILE, 64)
    seams = [
        {"image": name} | remembered(options, f"seams-{name}", _seams, sharp, tile)
        for name, sharp in list(pictures(options).items())[:SEAM_PICTURES]
    ]
    write_table(options.out / "tiles.csv", seams)
    rows = [_size(*shape, 1) for shape in options.size(SHAPES, ((64, 64),))]
    pixels, times = (np.array([row[name] for row in rows]) for name in ("megapixels", "seconds"))
    bound = pixels * np.log(1e6 * pixels)
    bound *= times[0] / bound[0]
    rows = [row | {"over_n_log_n": row["seconds"] / limit} for row, limit in zip(rows, bound, strict=True)]
    if not options.quick:
        colour = _size(*SHAPES[-1], 3)
        rows.append(colour | {"over_grey": colour["seconds"] / rows[-1]["seconds"]})
    write_table(options.out / "scaling.csv", rows)
    figure, ((axis,),) = panels(1, 1, (4.6, 3.2))
    axis.loglog(pixels, bound, "k:", label="n log n, from the first size")
    axis.loglog(pixels, times, "o-", label="deconvolve, compiled")
    axis.set(xlabel="megapixels", ylabel="seconds")
    axis.legend()
    save(figure, options.out / "scaling.png")
