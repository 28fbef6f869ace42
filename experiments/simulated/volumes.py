"""Score the simulated and the public stacks, time a known kernel, and measure the memory of a large stack."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from skimage.restoration import richardson_lucy

import sapg_jax
from experiments.baselines.richardson_lucy_3d import at_its_best
from experiments.common import Options, Row, remembered, write_table
from experiments.real.scoring import correlation
from experiments.real.volumes import NUCLEI_OPTICS
from experiments.simulated.specimens import OPTICS, SCENES, Case, recorded, widths
from experiments.timing import with_peak_memory
from sapg_jax.files import read_image

SHAPE, QUICK_SHAPE = (32, 64, 64), (8, 16, 16)
LARGE = (64, 1024, 1024)
CONDITIONS = ((100, 1.0), (2000, 0.5))
"""The photons in the brightest voxel, and how far the haze reaches as a share of the stack."""
MOST_ITERATIONS = 3000


def _psnr(image: np.ndarray, sharp: np.ndarray) -> float:
    return float(10 * np.log10(sharp.max() ** 2 / np.mean((image - sharp) ** 2)))


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def _against_richardson_lucy(case: Case, most: int) -> Row:
    """Restore with the true kernel, and time each method once its code is compiled and its best iteration known."""
    plain, corrected = (at_its_best(case, open_faces, most) for open_faces in (False, True))
    kernel = case.kernel.astype(np.float32)
    theirs, their_seconds = _timed(lambda: richardson_lucy(case.observed, kernel, plain.iterations, clip=False))
    sapg_jax.deconvolve(case.observed, case.kernel)
    ours, seconds = _timed(lambda: sapg_jax.deconvolve(case.observed, case.kernel).image)
    images = {"input": case.observed, "skimage": theirs, "rl": corrected.image, "known": ours}
    row = {f"{name}_db": _psnr(image, case.sharp) for name, image in images.items()}
    counts = {"skimage_iterations": plain.iterations, "rl_iterations": corrected.iterations}
    return row | counts | {"skimage_seconds": their_seconds, "rl_seconds": corrected.seconds, "seconds": seconds}


def _simulated(name: str, photons: int, reach: float, options: Options) -> Row:
    case = recorded(name, options.size(SHAPE, QUICK_SHAPE), photons, photons, reach)
    row = _against_richardson_lucy(case, options.size(MOST_ITERATIONS, 5))
    blind = sapg_jax.deconvolve(case.observed, optics=OPTICS)
    lateral, _, axial = np.divide(blind.fwhm, widths(case.kernel))
    scores = {"blind_db": _psnr(blind.image, case.sharp), "lateral_ratio": lateral, "axial_ratio": axial}
    return row | scores | {"warnings": len(blind.warnings)}


def _bars(folder: Path) -> Row:
    observed, sharp, kernel = (read_image(folder / f"bars_{name}.tif").data for name in ("blurred", "sharp", "kernel"))
    result = sapg_jax.deconvolve(observed, kernel, boundary="periodic")
    return {"input_correlation": correlation(observed, sharp), "correlation": correlation(result.image, sharp)}


def _nuclei(folder: Path, out: Path) -> Row:
    result = sapg_jax.deconvolve(read_image(folder / "dapi.tif").data, optics=NUCLEI_OPTICS)
    result.plot().savefig(out / "dapi.png")
    return {"fwhm": result.fwhm} | dict(zip(result.alpha_names, result.alpha, strict=True))


def restore_large(*shape: int) -> None:
    """Restore a large stack in a process of its own. The solver's steps are cut short, as each reuses one memory."""
    from sapg_jax.restorers import fluorescence
    from sapg_jax.samplers import mode

    fluorescence.STEPS = mode.DESCENTS = 2
    small = recorded("nuclei", tuple(map(min, shape, SHAPE)), 2000, seed=0).observed.astype(np.uint16)
    sapg_jax.deconvolve(np.tile(small, np.floor_divide(shape, small.shape)), optics=OPTICS, max_iterations=2)


def _memory(shape: tuple[int, ...]) -> Row:
    _, peak = with_peak_memory(f"from experiments.simulated.volumes import restore_large\nrestore_large{shape}")
    return {"shape": shape, "peak_gib": peak}


def run(options: Options) -> None:
    rows = [
        {"scene": name, "photons": photons, "reach": reach}
        | remembered(options, f"volumes-{name}-{photons}", _simulated, name, photons, reach, options)
        for name in options.size(list(SCENES), ["spots"])
        for photons, reach in options.size(CONDITIONS, CONDITIONS[1:])
    ]
    write_table(options.out / "volumes.csv", rows)
    if options.quick:
        return
    if options.data:
        folder = options.data / "volumes"
        write_table(options.out / "bars.csv", [remembered(options, "volumes-bars", _bars, folder)])
        write_table(options.out / "dapi.csv", [remembered(options, "volumes-dapi", _nuclei, folder, options.out)])
    write_table(options.out / "volume_memory.csv", [remembered(options, "volumes-memory", _memory, LARGE)])
