"""`calibrate` on imaging models that are no plain convolution, and widths under the Poisson likelihood."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import ndimage

import sapg_jax
from experiments.common import Options, Row, write_table
from experiments.data import crop, pictures
from experiments.simulated import forward_models
from experiments.simulated.specimens import recorded
from sapg_jax.inference import fast_algorithm

DEVIATION, PEAKS = 2.0, (30, 300, 3000)
VOLUME, VOLUME_DEVIATIONS = (24, 48, 48), (2.0, 1.5, 1.5)


def _row(case: str, truth: Any, solve: Callable, data: list[np.ndarray], found: Callable = lambda alpha: alpha) -> Row:
    """Give the median estimate over some data of one shape, and the longest that a compiled call took."""
    compiled, fits, seconds = jax.jit(solve).lower(jax.random.key(0), data[0]).compile(), [], []
    for values in data:
        started = time.perf_counter()
        fits.append(jax.device_get(compiled(jax.random.key(0), values)))
        seconds.append(time.perf_counter() - started)
    median = np.median([found(fit.parameters.alpha) for fit in fits], axis=0)
    return {
        "case": case,
        "truth": list(truth),
        "median": [round(float(value), 3) for value in median],
        "worst_error": float(np.abs(median / truth - 1).max()),
        "converged": f"{sum(bool(fit.converged) for fit in fits)} of {len(fits)}",
        "seconds": max(seconds),
    }


def _operators(scenes: list[np.ndarray]) -> list[Row]:
    sharp = {"line": [forward_models.steps(seed) for seed in range(3)], "tomography": [forward_models.phantom(64)]}
    rows = []
    for name in ("subsampled", "masked", "frames", "line", "tomography"):
        own = sharp.get(name, scenes)
        setup = getattr(forward_models, name)(len(own[0]))
        options = {"shape": own[0].shape, "start": setup.start, "bounds": setup.bounds, **setup.options}
        data = [forward_models.noisy(setup, scene, seed) for seed, scene in enumerate(own)]
        rows.append(_row(name, setup.truth, partial(sapg_jax.calibrate, forward=setup.forward, **options), data))
    return rows


def _counts(sharp: np.ndarray, deviations: Any, peak: float) -> np.ndarray:
    clean = ndimage.gaussian_filter(sharp, deviations)
    return np.random.default_rng(0).poisson(clean * peak / clean.max()).astype(np.float32)


def _photons(scenes: list[np.ndarray], peaks: tuple[int, ...], iterations: int) -> list[Row]:
    model = sapg_jax.Model("gaussian", 15, noise="poisson")
    solve = partial(sapg_jax.estimate, model=model, algorithm=fast_algorithm(model, iterations))
    data = {peak: [_counts(scene, DEVIATION, peak) for scene in scenes] for peak in peaks}
    return [_row(f"{peak} photons", [DEVIATION] * 2, solve, data[peak], np.reciprocal) for peak in peaks]


def _volumes() -> list[Row]:
    solve = partial(sapg_jax.estimate, model=sapg_jax.Model("gaussian", 11, noise="poisson"))
    data = [
        _counts(recorded(kind, VOLUME, 1000, seed=1).sharp, VOLUME_DEVIATIONS, 300)
        for kind in ("nuclei", "filaments", "spots")
    ]
    return [_row("volumes, 300 photons", VOLUME_DEVIATIONS, solve, data, lambda alpha: 1 / alpha[::-1])]


def run(options: Options) -> None:
    """Run the parts that ``--sets`` names, or all of them. The scenes are the first pictures by name, halved."""
    halved = [one.reshape(len(one) // 2, 2, -1, 2).mean(axis=(1, 3)) for one in pictures(options).values()]
    parts = {"photons": lambda: _photons(halved[:5], options.size(PEAKS, PEAKS[:1]), options.size(240, 4))}
    if not options.quick:
        parts |= {"operators": lambda: _operators([crop(one, 128) for one in halved[:3]]), "volumes": _volumes}
    chosen = [name for name in parts if name in options.sets] or list(parts)
    write_table(options.out / "calibration.csv", [row for name in chosen for row in parts[name]()])
