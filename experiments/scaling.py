"""Time and memory from 512² to 24 megapixels, and what tiling costs in PSNR."""

import time

import numpy as np
import skimage.data

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.data import SUPPORT, TRUE_ALPHA, open_case, periodic_case, pictures, psnr
from experiments.plots import panels, save
from experiments.timing import with_peak_memory

SHAPES = ((512, 512), (1024, 1024), (2048, 2048), (3000, 4000), (4000, 6000))
TILE = 192


def time_one(rows: int, columns: int, channels: int) -> None:
    """Print the time of a compiled call on an 8-bit frame. This runs in a process of its own."""
    blurred = periodic_case(skimage.data.camera().astype(float), "gaussian", 30).observed
    frame = np.tile(blurred.clip(0, 255).round().astype(np.uint8), (-(-rows // 512), -(-columns // 512)))[
        :rows, :columns
    ]
    frame = frame if channels == 1 else np.stack([np.roll(frame, 3 * k, axis=1) for k in range(channels)], axis=-1)
    sapg_jax.deconvolve(frame, support=SUPPORT, noise="white")
    started = time.perf_counter()
    sapg_jax.deconvolve(frame, support=SUPPORT, noise="white")
    print(time.perf_counter() - started)


def _size(rows: int, columns: int, channels: int) -> Row:
    lines, peak = with_peak_memory(f"from experiments.scaling import time_one\ntime_one({rows}, {columns}, {channels})")
    return {
        "megapixels": rows * columns / 1e6,
        "channels": channels,
        "seconds": float(lines[-1]),
        "peak_gib": peak,
    }


def _seams(sharp: np.ndarray, tile: int) -> Row:
    case = open_case(sharp, "gaussian", TRUE_ALPHA["gaussian"], 30, SUPPORT)
    whole, tiled = (
        sapg_jax.deconvolve(case.observed, support=SUPPORT, tile=side, noise="white").image for side in (None, tile)
    )
    return {
        "loss_db": psnr(whole, case.sharp) - psnr(tiled, case.sharp),
        "largest_difference": np.abs(whole - tiled).max(),
    }


def run(options: Options) -> None:
    tile = options.size(TILE, 64)
    seams = [
        {"image": name} | remembered(options, f"seams-{name}", _seams, sharp, tile)
        for name, sharp in pictures(options).items()
    ]
    write_table(options.out / "tiles.csv", seams)
    rows = [_size(*shape, 1) for shape in options.size(SHAPES, ((64, 64),))]
    pixels, times = (np.array([row[name] for row in rows]) for name in ("megapixels", "seconds"))
    bound = pixels * np.log(1e6 * pixels)
    bound *= times[0] / bound[0]
    rows = [row | {"over_n_log_n": row["seconds"] / limit} for row, limit in zip(rows, bound, strict=True)]
    write_table(options.out / "scaling.csv", rows if options.quick else [*rows, _size(*SHAPES[-1], 3)])
    figure, ((axis,),) = panels(1, 1, (4.6, 3.2))
    axis.loglog(pixels, bound, "k:", label="n log n, from the first size")
    axis.loglog(pixels, times, "o-", label="deconvolve, compiled")
    axis.set(xlabel="megapixels", ylabel="seconds")
    axis.legend()
    save(figure, options.out / "scaling.png")
