"""A `jax.jit` that can compile in the background, that forgets old code, and that can keep it on disk.

A first run is mostly compilation, of programs that do not depend on each other. And each program holds hundreds
of memory mappings, of which Linux allows a process some 65,000: a batch of many shapes would run out.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

from sapg_jax.pipeline.programs import store

KEPT = 72
"""Programs. A call uses a dozen, or some forty with ``blur="auto"``."""
COMPILERS = 3
QUICK_TO_BUILD = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""XLA's older CPU code generator, with fewer passes and on one thread, takes a third of the processor time.
Its code is as fast, except in a chain's step and in the denoiser."""


class _Entry(NamedTuple):
    output: Any
    executable: Future
    source: Path | None = None


_entries: OrderedDict[Any, _Entry] = OrderedDict()
_lock = threading.Lock()
_compilers = ThreadPoolExecutor(COMPILERS, "sapg-jax-compile")


def _build(lowered: Any, options: dict[str, Any] | None) -> Any:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        if options is None:
            raise
        return lowered.compile()  # this release of XLA no longer has the option


def _start(lower: Callable[[], Any], options: dict[str, Any] | None, path: Path | None) -> _Entry:
    """Begin to load a program from its file, or trace it and begin to compile it."""
    if path is not None and (saved := store.read(path)):
        return _Entry(saved[0], _compilers.submit(store.load, saved[1]), path)
    lowered = lower()
    executable = _compilers.submit(_build, lowered, options)
    if path is not None:
        executable.add_done_callback(lambda built: built.exception() or store.write(path, built.result()))
    return _Entry(lowered.out_info, executable)


class Program:
    """A function of arrays and static pytrees, compiled once for each structure, shape, type and default device.

    Arguments that are Python integers or strings are static too. One that is `long_running` is optimised in full.
    """

    def __init__(self, function: Callable[..., Any], *, long_running: bool = False) -> None:
        self.function, self.options = function, None if long_running else QUICK_TO_BUILD

    def _lower(self, static: dict[int, Any], structure: Any, types: tuple, path: Path | None) -> Any:
        # JAX's own caches refer to this function weakly, so they let go of the code when we do.
        def fresh(*leaves: Any) -> Any:
            return self.function(*(static.get(k, value) for k, value in enumerate(structure.unflatten(leaves))))

        # Under a new entry's name, JAX's cache has nothing from an earlier release, which could not be stored.
        fresh.__name__ = path.stem.replace("-", "_") if path else self.function.__name__
        return jax.jit(fresh).lower(*(jax.ShapeDtypeStruct(*leaf) for leaf in types))

    def _entry(self, arguments: tuple, *, afresh: bool = False) -> tuple[_Entry, list]:
        static = {k: value for k, value in enumerate(arguments) if type(value) in (int, str)}
        leaves, structure = jax.tree.flatten([None if k in static else value for k, value in enumerate(arguments)])
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        # Compiled code stays on the device that it was compiled for, and in the precision that it was traced in.
        signature = tuple(static.items()), structure, types, jax.default_device.value, jax.enable_x64.value
        key = self, signature
        with _lock:
            if afresh or key not in _entries:
                path = None if afresh else store.place(self.function.__name__, (self.function, self.options, signature))
                _entries[key] = _start(partial(self._lower, static, structure, types, path), self.options, path)
                if len(_entries) > KEPT:
                    _entries.popitem(last=False)
            _entries.move_to_end(key)
            return _entries[key], leaves

    def prepare(self, *arguments: Any) -> Any:
        """Start compiling for arguments of these shapes, and give the shapes of the result."""
        return self._entry(arguments)[0].output

    def __call__(self, *arguments: Any) -> Any:
        entry, leaves = self._entry(arguments)
        if entry.source is not None and entry.executable.exception():
            store.discard(entry.source)
            entry, _ = self._entry(arguments, afresh=True)
        return entry.executable.result()(*leaves)
