"""Text that identifies a compiled program from one process to the next."""

import dataclasses
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import jax
import jaxlib.version
import numpy as np
import optax
import scipy
from jax.tree_util import PyTreeDef

PACKAGE = Path(__file__).parents[2]
VERSIONED = ("sapg_jax", "jax", "optax")
"""The packages whose functions `surroundings` pins down. Any other function may change between two runs."""
PLAIN = (type(None), bool, int, float, str, bytes, np.dtype, np.generic)


class Unknown(Exception):
    """A value has no description that would tell it from every other."""


def _name(value: Any) -> str:
    if value.__module__.partition(".")[0] not in VERSIONED and value not in (tuple, list, dict, type(None)):
        raise Unknown
    return f"{value.__module__}.{value.__qualname__}"


def _parts(value: Any) -> tuple[str, Any]:
    """Give a value's kind, and the values that it is made of."""
    if isinstance(value, PyTreeDef):
        return "tree", (value.node_data(), value.children())
    if isinstance(value, FunctionType):
        # `functools.wraps` lends a function another's module, but not its globals.
        if value.__globals__.get("__name__", "").partition(".")[0] not in VERSIONED:
            raise Unknown
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return _name(value), (value.__code__, value.__defaults__, value.__kwdefaults__, held)
    if isinstance(value, CodeType):  # two lambdas have one name, and may share a line
        return "code", list(value.co_positions())[:8]
    if isinstance(value, partial):
        return "partial", (value.func, value.args, value.keywords)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return "array", (value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
    if isinstance(value, dict):
        return _name(type(value)), value.items()
    if isinstance(value, tuple | list):
        return _name(type(value)), value
    if dataclasses.is_dataclass(value):
        return _name(type(value)), [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise Unknown


def describe(value: Any) -> str:
    """Spell out a static value, with all that its functions close over, or raise `Unknown`."""
    if isinstance(value, PLAIN):
        return repr(value)
    if isinstance(value, type):
        return _name(value)
    kind, parts = _parts(value)
    return f"{kind}({','.join(map(describe, parts))})"


def _processor() -> list[str]:
    """Name the instructions that compiled code may use. Where they are not listed, the machine stands for them."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        for line in file:
            if line.startswith(("flags", "Features")):
                return [platform.machine(), line]
    return [platform.machine(), platform.node()]


@cache
def _installation() -> str:
    versions = sys.version, *(package.__version__ for package in (jax, jaxlib.version, optax, np, scipy))
    digest = hashlib.sha256(repr((versions, _processor(), os.cpu_count())).encode())
    for path in sorted(path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".npz")):
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def surroundings() -> str:
    """Describe all else that compiled code depends on: the source, the weights, the libraries and the processor."""
    settings = {name: value for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_"))}
    return _installation() + repr(sorted(item for item in settings.items() if "CACHE" not in item[0]))
