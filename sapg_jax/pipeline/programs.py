"""`jax.jit`, for a shell that compiles its next steps while it works, and that lets go of old code.

Each program holds hundreds of memory mappings, of which Linux allows a process some 65,000.
"""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax

from sapg_jax.pipeline import exports
from sapg_jax.pipeline.threads import beside

KEPT = 72
"""Programs. A call uses about ten, or twenty to thirty with ``blur="auto"``."""
QUICK_TO_BUILD = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_multi_thread_eigen": False,
}
"""XLA's older CPU code generator, with fewer passes and on one thread, takes a third of the processor time.
Its code is nearly as fast, except for square roots and complex arithmetic. It runs on one thread too, since such
programs run side by side, and sharing out a small FFT costs more than it saves."""


class _Build:
    """A program for one kind of arguments. It is made by the first thread that asks for it."""

    def __init__(self, program: "Program", structure: Any, leaves: tuple, *surroundings: Any) -> None:
        self.program, self.structure, self.leaves = program, structure, leaves
        self.tracing, self.compiling = threading.Lock(), threading.Lock()
        self._lowered: Any = None
        self._executable: Any = None

    def lowered(self) -> Any:
        """Trace the program. Once it is compiled, the executable stands in for the trace, which is large."""

        # JAX's own caches refer to this function weakly, so they let go of the code when we do.
        def flat(*arrays: Any) -> Any:
            given = iter(arrays)
            leaves = [next(given) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in self.leaves]
            return self.program.function(*self.structure.unflatten(leaves))

        flat.__name__ = self.program.function.__name__
        with self.tracing:
            if self._lowered is None:
                self._lowered = exports.lowered(flat, self.program.function, self.structure, self.leaves)
        return self._lowered

    def executable(self) -> Any:
        with self.compiling:
            if self._executable is None:
                lowered = self.lowered()
                try:
                    self._executable = lowered.compile(None if self.program.long_running else QUICK_TO_BUILD)
                except jax.errors.JaxRuntimeError:  # this release of XLA no longer has an option
                    self._executable = lowered.compile()
                self._lowered = self._executable
        return self._executable


_build, _finding = lru_cache(KEPT)(_Build), threading.Lock()


def _is_array(leaf: Any) -> bool:
    return hasattr(leaf, "dtype")


class Program:
    """A function of pytrees, compiled once for each shape, type and default device.

    Whatever is not an array is static. One that is `long_running` is optimised in full.
    """

    def __init__(self, function: Callable[..., Any], *, long_running: bool = False) -> None:
        self.function, self.long_running = function, long_running

    def _for(self, arguments: tuple) -> tuple[_Build, list]:
        leaves, structure = jax.tree.flatten(arguments, is_leaf=exports.is_record)
        kinds = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if _is_array(leaf) else leaf for leaf in leaves)
        with _finding:
            build = _build(self, structure, kinds, jax.default_device.value, jax.enable_x64.value)
        return build, list(filter(_is_array, leaves))

    def is_begun(self, *arguments: Any) -> bool:
        """Tell whether compiling for arguments of these shapes has started or ended."""
        return (build := self._for(arguments)[0])._executable is not None or build.compiling.locked()

    def prepare(self, *arguments: Any) -> None:
        """Start compiling for arguments of these shapes, on another thread."""
        if not self.is_begun(*arguments):
            beside(self._for(arguments)[0].executable)

    def shapes(self, *arguments: Any) -> Any:
        """Start compiling, and give the shapes of the result."""
        self.prepare(*arguments)
        return self._for(arguments)[0].lowered().out_info

    def __call__(self, *arguments: Any) -> Any:
        build, arrays = self._for(arguments)
        return build.executable()(*arrays)
