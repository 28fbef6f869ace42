"""Work on other threads, so that one core runs NumPy's steps while another runs XLA's."""

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

T = TypeVar("T")

WORKERS = 2
"""XLA spreads each program over the cores, so two fill the gaps between programs. Each more would cost 200 MiB."""


class Threads(ThreadPoolExecutor):
    """A pool whose tasks have the precision and the device of the thread that submits them."""

    ahead = 2 * WORKERS
    """The tasks that are worth submitting before their results are needed."""

    def __init__(self) -> None:
        super().__init__(WORKERS, "sapg-jax")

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
