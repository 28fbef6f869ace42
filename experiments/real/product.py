"""Call the product as its users do: `sharpen` or `deconvolve` on an array, or the command on a file."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import sapg_jax
from experiments.command import REFUSED, run_command
from experiments.real.loading import shrunk
from sapg_jax import InputError, Result
from sapg_jax.files import load_result, read_image

QUICK_MODEL: dict[str, Any] = {"prior": "tv", "boundary": "periodic", "support": 7}
"""A quick run is nearly all compilation, so every case of it shares this model, which needs the least."""


class RefusalError(Exception):
    """The product declined a case. That is a finding, where a fault in the data folder is an error."""


def restore_array(
    image: np.ndarray, quick: bool, by_sharpen: bool = False, psf: Any = None, **settings: Any
) -> tuple[Result, float]:
    """Give the result of `deconvolve` under `settings`, or that of `sharpen` with a `psf`, and its seconds."""
    started = time.perf_counter()
    try:
        if by_sharpen and not quick:
            result = sapg_jax.sharpen(image, psf=psf)
        else:
            result = sapg_jax.deconvolve(image, **(QUICK_MODEL if quick else settings))
    except InputError as error:
        raise RefusalError(str(error)) from error
    return result, time.perf_counter() - started


def restore_file(path: Path, quick: bool, *flags: str | Path) -> tuple[Result, float]:
    """Give the result of ``sapg-jax restore PATH FLAGS``, which uses all that the file says, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        if quick:
            source = read_image(path)
            grey = source.data if source.channel_axis is None else source.data.mean(source.channel_axis)
            np.save(path := Path(folder, "crop.npy"), shrunk(grey))
            flags = tuple(f"--{name}={value}" for name, value in QUICK_MODEL.items())
        saved, started = Path(folder, "result.npz"), time.perf_counter()
        status, said = run_command("restore", path, "-o", Path(folder, "image.npy"), "--save-result", saved, *flags)
        seconds = time.perf_counter() - started
        if status == REFUSED:
            raise RefusalError(said.splitlines()[-1].removeprefix("Error: ").replace(f"{path.parent}{os.sep}", ""))
        if status:
            raise RuntimeError(f"the command failed on {path}: {said}")
        return load_result(saved), seconds
