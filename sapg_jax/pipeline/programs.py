"""A `jax.jit` that can compile in the background, and that forgets old code.

A first run is mostly compilation, of programs that do not depend on each other. And each program holds hundreds
of memory mappings, of which Linux allows a process some 65,000: a batch of many shapes would run out.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

KEPT = 72
"""Programs. A call uses six, or some twenty with ``blur="auto"``."""
COMPILERS = 3
QUICK_TO_BUILD = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older CPU code generator takes a third less time. Its code is as fast, except in a chain's step."""


class _Entry(NamedTuple):
    output: Any
    executable: Future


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


class Program:
    """A function of arrays and static pytrees, compiled once for each structure, shape, type and default device.

    Arguments that are Python integers or strings are static too. `chain` marks one that runs a Markov chain.
    """

    def __init__(self, function: Callable[..., Any], *, chain: bool = False) -> None:
        self.function, self.options = function, None if chain else QUICK_TO_BUILD

    def _entry(self, arguments: tuple) -> tuple[_Entry, list]:
        static = {k: value for k, value in enumerate(arguments) if type(value) in (int, str)}
        dynamic = [None if k in static else value for k, value in enumerate(arguments)]
        leaves, structure = jax.tree.flatten(dynamic)
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        # Compiled code stays on the device that it was compiled for, and in the precision that it was traced in.
        context = jax.default_device.value, jax.enable_x64.value
        key = self, tuple(static.items()), structure, types, context
        with _lock:
            if key not in _entries:
                # JAX's own caches refer to this function weakly, so they let go of the code when we do.
                def fresh(*values: Any) -> Any:
                    return self.function(*(static.get(k, value) for k, value in enumerate(values)))

                fresh.__name__ = self.function.__name__
                shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), dynamic)
                lowered = jax.jit(fresh).lower(*shapes)
                _entries[key] = _Entry(lowered.out_info, _compilers.submit(_build, lowered, self.options))
                if len(_entries) > KEPT:
                    _entries.popitem(last=False)
            _entries.move_to_end(key)
            return _entries[key], dynamic

    def prepare(self, *arguments: Any) -> Any:
        """Start compiling for arguments of these shapes, and give the shapes of the result."""
        return self._entry(arguments)[0].output

    def __call__(self, *arguments: Any) -> Any:
        entry, dynamic = self._entry(arguments)
        return entry.executable.result()(*dynamic)
