"""Clocks for the benchmarks. Figures are ratios of times taken side by side, which outlast a change of machine."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
PEAK_MEMORY = "\nprint(next(int(line.split()[1]) for line in open('/proc/self/status') if 'VmHWM' in line))"


def seconds(call: Callable[[], Any], repeats: int) -> float:
    """Give the median time of a call, after one to compile it."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        jax.block_until_ready(call())
        times.append(time.perf_counter() - started)
    return float(np.median(times[1:]))


def timed_row(case: str, taken: float, unit: str, unit_seconds: float) -> dict[str, Any]:
    """Give a time, the time of the unit that was taken beside it, and their quotient."""
    # Rounded as the table prints them, so that a reader who divides the two gets the ratio.
    taken, unit_seconds = float(f"{taken:.4g}"), float(f"{unit_seconds:.4g}")
    return {"case": case, "seconds": taken, "unit": unit, "unit_seconds": unit_seconds, "ratio": taken / unit_seconds}


@jax.jit
def _there_and_back(image: jax.Array) -> jax.Array:
    return jnp.fft.irfft2(jnp.fft.rfft2(image), image.shape)


def round_trip(image: np.ndarray, repeats: int = 100) -> float:
    """Time the unit: one jitted float32 `rfft2` and `irfft2` of the image."""
    on_device = jnp.asarray(image, dtype=jnp.float32)
    return seconds(lambda: _there_and_back(on_device), repeats)


class Process(NamedTuple):
    seconds: float
    lines: list[str]


def without_cache() -> dict[str, str]:
    """Give this process's environment, less the settings of JAX's cache."""
    return {name: value for name, value in os.environ.items() if not (name.startswith("JAX_") and "CACHE" in name)}


def python(*arguments: str, **environment: str) -> Process:
    """Time a new Python process, which shares no compilation cache unless it is given one."""
    inherited = without_cache()
    started = time.perf_counter()
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=inherited | environment, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return Process(time.perf_counter() - started, done.stdout.splitlines())


def with_peak_memory(code: str, **environment: str) -> tuple[list[str], float | None]:
    """Run code in a new process. Give what it printed, and its peak resident memory in GiB, on Linux."""
    if sys.platform != "linux":
        return python("-c", code, **environment).lines, None
    *lines, kibibytes = python("-c", code + PEAK_MEMORY, **environment).lines
    return lines, int(kibibytes) / 2**20
