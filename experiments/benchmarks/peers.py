"""PSNR against time, beside other packages. They have the true kernel and their best settings. We run blind and not."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from skimage import restoration

import sapg_jax
from experiments.benchmarks.scico_tv import STOPS, WEIGHTS
from experiments.common import Options, Row, grouped, write_table
from experiments.data import SUPPORT, TRUE_ALPHA, Case, psnr
from experiments.plots import panels, save
from experiments.timing import seconds

OURS, GIVEN = "sapg-jax, blind", "sapg-jax TV, kernel and weight given"
SETTINGS = {
    "TV": {"prior": "tv", "boundary": "periodic", "noise": "white"},
    "MAP": {"boundary": "periodic", "restorer": "map"},
    "learned": {"boundary": "periodic"},
    "defaults": {},
}
"""The case is periodic, which the peers assume. The defaults do not."""
LUCY_ITERATIONS, WIENER_SAMPLES = (5, 10, 20, 40, 80, 160, 320, 640), (5, 30, 120)
SCICO_PYTHON = "SAPG_JAX_SCICO_PYTHON"
"""The variable that names a Python which has SCICO."""


def _lucy(case: Case, iterations: int) -> np.ndarray:
    margin = 4 * SUPPORT  # it pads with zeros, and rings that far in
    padded = np.pad(np.maximum(case.observed, 0) / 255, margin, mode="wrap")
    image = restoration.richardson_lucy(padded, case.kernel, num_iter=iterations, clip=False)
    return 255 * image[margin:-margin, margin:-margin]


def _wiener(case: Case, samples: int) -> np.ndarray:
    chain = {"burnin": samples // 2, "min_num_iter": samples}
    image, _ = restoration.unsupervised_wiener(case.observed / 255, case.kernel, user_params=chain, clip=False, rng=0)
    return 255 * np.asarray(image)


def _ours(case: Case, name: str) -> np.ndarray:
    return sapg_jax.deconvolve(case.observed, support=SUPPORT, **SETTINGS[name]).image


def _given(case: Case, options: Options) -> list[Row]:
    """Give the best PSNR of the pure `restore` at each of SCICO's stops, over the weights that SCICO is given."""
    model, observed = sapg_jax.Model("gaussian", SUPPORT, "tv"), jax.numpy.asarray(case.observed, float)
    solve = jax.jit(
        lambda image, found, count: sapg_jax.restore(image, model, found, boundary="periodic", iterations=count)
    )
    weighted = [model.parameters(weight, case.sigma2, TRUE_ALPHA["gaussian"]) for weight in WEIGHTS]
    return [
        {
            "method": GIVEN,
            "setting": stop,
            "seconds": seconds(partial(solve, observed, weighted[0], stop), options.size(15, 1)),
            "psnr": max(psnr(solve(observed, found, stop), case.sharp) for found in weighted),
        }
        for stop in (0, 1, *STOPS)
    ]


def _scico(case: Case) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "case.npz"), **case._asdict())
        # Isolated, so that our own modules beside the script hide none of SCICO's imports.
        command = [os.environ.get(SCICO_PYTHON, sys.executable), "-I", Path(__file__).with_name("scico_tv.py"), path]
        points = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
    if not points:
        print(f"SCICO: skipped, because it is not installed; {SCICO_PYTHON} can name a Python that has it")
    return [{"method": "SCICO TV"} | dict(zip(("setting", "seconds", "psnr"), point, strict=True)) for point in points]


def _draw(rows: list[Row], blurred: float, path: Path) -> None:
    figure, ((axis,),) = panels(1, 1, (6.4, 4.0))
    for key, group in grouped(rows, "method"):
        ours = key["method"] == OURS
        style = {"marker": "*", "markersize": 12, "linestyle": "", "color": "black"} if ours else {"marker": "o"}
        axis.semilogx(group["seconds"], group["psnr"], label=key["method"], **style)
        for name, *place in zip(group["setting"], group["seconds"], group["psnr"], strict=True) if ours else ():
            down = name in ("MAP", "defaults")
            axis.annotate(name, place, (0, -16 if down else 8), textcoords="offset points", ha="center", fontsize=8)
    axis.axhline(blurred, color="grey", linestyle=":", label="the input")
    axis.set(xlabel="seconds, after compiling", ylabel="PSNR (dB)")
    axis.margins(0.1)
    axis.legend(fontsize=8, title="Peers have the true kernel", title_fontsize=8)
    save(figure, path)


def compare(case: Case, options: Options) -> None:
    """Write the table and the plot."""

    def point(method: str, restore: Callable[..., np.ndarray], setting: str | int) -> Row:
        call = partial(restore, case, setting)
        quality, taken = psnr(call(), case.sharp), seconds(call, options.size(2, 1))
        return {"method": method, "setting": setting, "seconds": taken, "psnr": quality}

    rows = [point(OURS, _ours, name) for name in options.size(list(SETTINGS), ["TV"])]
    rows += [point("scikit-image unsupervised_wiener", _wiener, samples) for samples in WIENER_SAMPLES]
    stops = options.size(LUCY_ITERATIONS, LUCY_ITERATIONS[:2])
    rows += [point("scikit-image richardson_lucy", _lucy, iterations) for iterations in stops]
    rows += _given(case, options) + _scico(case)
    write_table(options.out / "peers.csv", rows)
    _draw(rows, psnr(case.observed, case.sharp), options.out / "peers.png")
