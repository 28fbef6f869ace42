"""Speed at 512²: the seconds of each case over those of a unit timed beside it. Run it on an idle machine."""

import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
from skimage.restoration import unsupervised_wiener

import sapg_jax
from experiments.common import Options, Row, write_table
from experiments.data import SUPPORT, Case, periodic_case, showcase
from experiments.numpy_sapg import numpy_sapg
from experiments.timing import python, round_trip, seconds, with_peak_memory

BATCH, PUBLISHED_ITERATIONS = 16, 60_000
EXTRAPOLATED = f"extrapolated to {PUBLISHED_ITERATIONS:,} iterations"
BARE_JAX = "import jax, jax.numpy as jnp; jax.jit(jnp.fft.rfft2)(jnp.ones((512, 512))).block_until_ready()"


def _row(case: str, taken: float, unit: str, unit_seconds: float) -> Row:
    """Give a time, the time of the unit that was taken beside it, and their quotient."""
    # Rounded as the table prints them, so that a reader who divides the two gets the ratio.
    taken, unit_seconds = float(f"{taken:.4g}"), float(f"{unit_seconds:.4g}")
    return {"case": case, "seconds": taken, "unit": unit, "unit_seconds": unit_seconds, "ratio": taken / unit_seconds}


def _calls(case: Case, options: Options) -> list[Row]:
    observed, repeats = case.observed, options.size(7, 1)

    def in_round_trips(name: str, taken: float) -> Row:
        return _row(name, taken, "FFT round trip", round_trip(observed))

    periodic = partial(sapg_jax.deconvolve, observed, prior="tv", boundary="periodic", support=SUPPORT, noise="white")
    default = partial(sapg_jax.deconvolve, observed, support=SUPPORT)
    rows = [
        in_round_trips("TV, periodic", seconds(periodic, repeats)),
        in_round_trips("defaults, support 7", seconds(default, repeats)),
    ]
    white = seconds(partial(default, noise="white"), repeats)
    rows.append(_row("default call", seconds(default, repeats), "the same call with noise='white'", white))
    if not options.quick:
        rows += [
            in_round_trips("defaults, no support given", seconds(partial(default, support=None), repeats)),
            _row("auto", seconds(partial(default, "auto"), 1), "default call", seconds(default, repeats)),
        ]
    wiener = partial(unsupervised_wiener, observed / 255, case.kernel, rng=0)
    rows.append(in_round_trips("unsupervised_wiener, given the kernel", seconds(wiener, repeats)))

    updates = options.size(2000, 400)
    settings = sapg_jax.PaperSettings(warm_up=options.size(0, 200), iterations=updates, tolerance=0)
    each = seconds(partial(periodic, method="paper", paper=settings), 1) / updates
    unit = round_trip(observed)
    rows += [
        _row("method='paper', one iteration", each, "FFT round trip", unit),
        _row(f"method='paper', {EXTRAPOLATED}", each * PUBLISHED_ITERATIONS, "FFT round trip", unit),
    ]
    updates = options.size(200, 2)
    started = time.perf_counter()
    numpy_sapg(observed, updates)
    each = (time.perf_counter() - started) / updates
    return [*rows, in_round_trips(f"NumPy loop, {EXTRAPOLATED}", each * PUBLISHED_ITERATIONS)]


def _batch(case: Case) -> Row:
    """Compare the pure estimator and MAP under `vmap` with the same function called on each image."""
    model = sapg_jax.Model("gaussian", SUPPORT, "tv")
    noise = np.random.default_rng(1).standard_normal((BATCH, *case.observed.shape), dtype=np.float32)
    images = jax.numpy.asarray(case.observed + noise)

    def solve(image: jax.Array) -> jax.Array:
        fit = sapg_jax.estimate(jax.random.key(0), image, model, boundary="periodic")
        return sapg_jax.restore(image, model, fit.parameters, boundary="periodic")

    single, batched, separate = jax.jit(solve), jax.jit(jax.vmap(solve)), list(images)
    alone, together = (
        seconds(lambda: [single(image) for image in separate], 3),
        seconds(lambda: batched(images), 3),
    )
    return _row("vmapped batch of 16, per image", together / BATCH, "single run", alone / BATCH)


def _command(case: Case) -> list[Row]:
    times: dict[str, list[float]] = {"bare": [], "first": [], "later": []}
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "in.npy")
            np.save(source, case.observed)
            times["bare"].append(python("-c", BARE_JAX).seconds)
            for name in ("first", "later"):
                flags = [
                    "restore",
                    str(source),
                    "-o",
                    str(Path(folder, f"{name}.npy")),
                    "--support",
                    str(SUPPORT),
                ]
                times[name].append(
                    python("-m", "sapg_jax", *flags, JAX_COMPILATION_CACHE_DIR=str(Path(folder, "cache"))).seconds
                )
    median = {name: float(np.median(taken)) for name, taken in times.items()}
    return [
        _row(f"command, {label}", median[name], "process that imports JAX and runs one FFT", median["bare"])
        for label, name in (("first run", "first"), ("later runs", "later"))
    ]


def _memory() -> Row:
    code = "import sapg_jax, skimage.data\nimage = sapg_jax.simulate(skimage.data.camera(), support=7).image\n"
    _, peak = with_peak_memory(code + "sapg_jax.deconvolve(image, 'gaussian', 'tv', 'periodic', 7, noise='white')")
    return {"case": "peak memory: TV, periodic", "peak_gib": peak}


def run(options: Options) -> None:
    case = periodic_case(showcase(options), "gaussian", 30)
    rows = _calls(case, options)
    if not options.quick:
        rows += [*_command(case), _batch(case), _memory()]
    write_table(options.out / "benchmark.csv", rows)
