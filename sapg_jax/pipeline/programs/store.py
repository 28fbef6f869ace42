"""Compiled programs on disk. JAX's own cache spares a later run the compiling, and this one the tracing too.

An entry is machine code, so the folder must be one that only its owner can write.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from sapg_jax.atomic import atomic_path
from sapg_jax.pipeline.programs.signature import Unknown, describe, surroundings

SUFFIX = ".program"
CHECK_BYTES = hashlib.sha256().digest_size
NEEDS_TRACING = b"lapack_"
"""JAX links these routines while it traces a call to one, so code that uses them cannot be loaded without that."""
MACHINE_CODE = (b".text\0", b"__text\0")
"""What object files call their code. A program that came from JAX's own cache is serialised without any."""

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


def place(name: str, identity: Any) -> Path | None:
    """Give the file of a program, or None if none are kept or this one involves a function of the user's."""
    if _folder is None or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    try:
        text = describe(identity) + surroundings()
    except (Unknown, RecursionError):
        return None
    return _folder / f"{name}-{hashlib.sha256(text.encode()).hexdigest()}{SUFFIX}"


def read(path: Path) -> tuple[Any, tuple] | None:
    """Give the shapes of a program's result and the argument of `load`, or None if the entry is absent or damaged."""
    with suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[CHECK_BYTES:]).digest() == content[:CHECK_BYTES]:
            leaves, code = pickle.loads(content[CHECK_BYTES:])
            return code[-1].unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves), code
    return None


def load(code: tuple) -> Any:
    """Make an entry's code callable."""
    return serialize_executable.deserialize_and_load(*code)


def write(path: Path, executable: Any) -> None:
    """Save a compiled program. A failure only costs a later run some time."""
    with suppress(Exception):
        code = serialize_executable.serialize(executable)
        if NEEDS_TRACING not in code[0] and any(section in code[0] for section in MACHINE_CODE):
            content = pickle.dumps(([(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(executable.out_info)], code))
            with atomic_path(path) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)


def discard(path: Path) -> None:
    """Remove an entry that would not load."""
    with suppress(OSError):
        path.unlink()
