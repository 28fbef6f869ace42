"""Traced programs on disk, by `jax.export`. JAX's own cache spares a later run the compiling, and this the tracing."""

import dataclasses
import hashlib
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from jax import export

from sapg_jax.atomic import atomic_path
from sapg_jax.inference.algorithms import fast_algorithm
from sapg_jax.inference.edges.view import View
from sapg_jax.inference.estimator import RunState
from sapg_jax.inference.evidence import Ratio
from sapg_jax.inference.loop import SapgState
from sapg_jax.inference.periodogram import Periodogram
from sapg_jax.inference.search import SpectralFit
from sapg_jax.inference.updates import NaturalGradientState
from sapg_jax.model.blurs.builtin import FAMILIES, KNOWN, KNOWN_SYMMETRIC
from sapg_jax.model.blurs.plain import PLAIN
from sapg_jax.model.noise import COLOURED, WHITE
from sapg_jax.model.noise.tabulated import TABULATED
from sapg_jax.model.posterior import Model, Observation, Parameters
from sapg_jax.model.priors.builtin import PRIORS
from sapg_jax.restorers import RESTORERS
from sapg_jax.restorers.learned import LEARNED, MEASURED_MAP
from sapg_jax.samplers.whitened import WhitenedState

SUFFIX = ".traced"
PARTS = (
    *(*FAMILIES.values(), KNOWN, KNOWN_SYMMETRIC, PLAIN, *PRIORS.values(), WHITE, COLOURED, TABULATED),
    *(*RESTORERS.values(), LEARNED, MEASURED_MAP, fast_algorithm(Model(KNOWN, 1))),
)
"""A program is saved only if it is made of these, since any other function may change between two runs."""
OUTPUTS = (NaturalGradientState, Observation, Parameters, Periodogram, Ratio, RunState, SapgState)

for output in (*OUTPUTS, SpectralFit, View, WhitenedState):
    export.register_namedtuple_serialization(output, serialized_name=f"sapg_jax.{output.__name__}")

_folder: Path | None = None


@contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    """Keep the programs that are first used within this block in a folder."""
    global _folder
    before, _folder = _folder, folder
    try:
        yield
    finally:
        _folder = before


def is_record(value: Any) -> bool:
    """Tell whether a node of a pytree is a record of functions, such as a `Model`."""
    return dataclasses.is_dataclass(value) and not jax.tree.leaves(value)


def _label(value: Any) -> Any:
    """Name an argument in a way that holds from one process to the next, or raise `ValueError`."""
    if isinstance(value, Model):
        return value.support, *map(PARTS.index, (value.blur, value.prior, value.noise))
    return value if isinstance(value, int | str | jax.ShapeDtypeStruct) else [PARTS.index(value)]


@cache
def _installation() -> str:
    digest = hashlib.sha256(repr([package.__version__ for package in (jax, optax, np)]).encode())
    for path in sorted(path for path in Path(__file__).parents[1].rglob("*") if path.suffix in (".py", ".npz")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _place(function: Callable[..., Any], structure: Any, leaves: tuple) -> Path | None:
    if _folder is None or not function.__module__.startswith("sapg_jax."):
        return None
    try:
        call = function.__module__, function.__qualname__, structure, [*map(_label, leaves)]
    except ValueError:
        return None
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_") and "CACHE" not in item[0])
    text = repr((call, settings, jax.default_backend(), jax.enable_x64.value, _installation()))
    return _folder / f"{function.__name__}-{hashlib.sha256(text.encode()).hexdigest()}{SUFFIX}"


def _exported(flat: Callable[..., Any], shapes: list, path: Path) -> export.Exported:
    """Load a program, or trace and save it if its file is absent or damaged. A failure to save only costs time."""
    with suppress(Exception):
        return export.deserialize(bytearray(zlib.decompress(path.read_bytes())))
    exported = export.export(jax.jit(flat))(*shapes)
    with suppress(OSError, ValueError), atomic_path(path) as temporary:
        temporary.write_bytes(zlib.compress(exported.serialize(), 1))
    return exported


def lowered(flat: Callable[..., Any], function: Callable[..., Any], structure: Any, leaves: tuple) -> Any:
    """Lower `flat`, which calls `function` on a pytree of these leaves, and takes those that are arrays."""
    shapes = [leaf for leaf in leaves if isinstance(leaf, jax.ShapeDtypeStruct)]
    path = _place(function, structure, leaves)
    return jax.jit(flat if path is None else _exported(flat, shapes, path).call).lower(*shapes)
