"""Work on other threads, so that one core runs NumPy's steps while another runs XLA's."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Self, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

WORKERS = 2
"""XLA spreads each program over the cores, so two fill the gaps between programs. Each more would cost 200 MiB."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Keep BLAS to one thread for as long as anyone asks. Its setting is the whole process's, so they are counted."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    def hold(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _blas().limit(limits=1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()


class Threads(ThreadPoolExecutor):
    """A pool whose tasks have the precision and the device of the thread that submits them.

    Inside its ``with`` block, BLAS has no threads of its own, since they would spin on the cores that XLA needs.
    """

    ahead = 2 * WORKERS
    """The tasks that are worth submitting before their results are needed."""

    def __init__(self) -> None:
        super().__init__(WORKERS, "sapg-jax")

    def __enter__(self) -> Self:
        _SERIAL_BLAS.hold()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.shutdown()
        finally:
            _SERIAL_BLAS.release()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        device, wide = jax.default_device.value, jax.enable_x64.value

        def task() -> Any:
            with jax.default_device(device), jax.enable_x64(wide):
                return function(*arguments, **keywords)

        return super().submit(contextvars.copy_context().run, task)


def beside(function: Callable[..., Any], *arguments: Any) -> Future:
    """Start one call on a thread of its own."""
    threads = Threads()
    started = threads.submit(function, *arguments)
    threads.shutdown(wait=False)
    return started


def side_by_side(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Call a function on each item, on several threads if there are several."""
    if len(items) < 2:
        return list(map(function, items))
    with Threads() as threads:
        return list(threads.map(function, items))
