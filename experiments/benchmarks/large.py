"""Large images: what finding the blur adds to a photograph's time, and how each preset's time grows with its size."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image
from scipy import ndimage, signal

import sapg_jax
from experiments.benchmarks.scaling import photograph
from experiments.common import Row
from experiments.data import SUPPORT
from experiments.timing import seconds, timed_row, with_peak_memory

SHAPE, QUALITY, NOISE = (3000, 4000), 92, 1.5
WIDTH = 31


def _shake() -> np.ndarray:
    """Give a hook, along which the camera slows down."""
    along = np.linspace(0, 1, 2000) ** 0.7
    path = np.array([9 * np.sin(3 * along), 22 * along])
    kernel = np.histogramdd(path.T - path.mean(axis=1), WIDTH, [(-WIDTH / 2, WIDTH / 2)] * 2)[0]
    kernel = ndimage.gaussian_filter(kernel, 0.6)
    return kernel / kernel.sum()


def _shaken_jpeg(path: Path, kernel: np.ndarray) -> None:
    sharp, generator, planes = 20 + 0.85 * skimage.data.astronaut().astype(np.float32), np.random.default_rng(0), []
    for plane in np.moveaxis(sharp, 2, 0):
        scene = np.pad(plane, [(0, size + WIDTH - 1 - len(plane)) for size in SHAPE], mode="symmetric")
        blurred = signal.oaconvolve(scene, kernel.astype(np.float32), "valid")
        planes.append(np.rint(blurred + NOISE * generator.standard_normal(SHAPE, np.float32)).clip(0, 255).astype("u1"))
    Image.fromarray(np.dstack(planes)).save(path, quality=QUALITY)


def auto_against_given() -> list[Row]:
    """Time the command on 12 megapixels of colour, each time with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        source, kernel = Path(folder, "shaken.jpg"), Path(folder, "kernel.npy")
        _shaken_jpeg(source, _shake())
        np.save(kernel, _shake())

        def command(name: str, *flags: str) -> tuple[float, float | None]:
            words, started = ["restore", str(source), "-o", str(Path(folder, f"{name}.jpg")), *flags], time.monotonic()
            code = f"from sapg_jax.cli import main\nassert main({words}) == 0"
            peak = with_peak_memory(code, JAX_COMPILATION_CACHE_DIR=str(Path(folder, name)))[1]
            return time.monotonic() - started, peak

        (given, _), (auto, peak) = command("given", "--psf", str(kernel)), command("auto", "--blur", "auto")
    return [timed_row("command with --blur auto on 12 Mpx of colour", auto, "its kernel given", given) | {"gib": peak}]


def _spots(shape: tuple[int, ...], share: float, width: float, light: float) -> np.ndarray:
    """Give photon counts of scattered points on a background."""
    generator = np.random.default_rng(0)
    points = (generator.random(shape) < share) * generator.pareto(2, shape).clip(0.2, 30) * light
    return generator.poisson(30 + ndimage.gaussian_filter(points, width)).astype(np.float32)


def growth() -> list[Row]:
    """Time each preset, compiled, on an image and on one with ten times its pixels."""
    presets = {
        "photograph, 0.5 Mpx": (lambda side: photograph(side, side, 1), 724, {"support": SUPPORT}),
        "sky, 0.26 Mpx": (lambda side: _spots((side, side), 1e-3, 1.4, 8e3), 512, {}),
        "volume, 0.15 million voxels": (lambda side: _spots((16, side, side), 2e-3, 1.2, 2e4), 96, {"volume": True}),
    }
    rows = []
    for name, (make, side, settings) in presets.items():
        small, large = (
            seconds(partial(sapg_jax.deconvolve, make(length), **settings), 1)
            for length in (side, round(side * 10**0.5))
        )
        rows.append(timed_row(f"{name}, times ten", large, "a tenth of the pixels", small))
    return rows
