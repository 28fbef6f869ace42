"""Equal settings give the same object, so that JAX finds the code that it compiled for it."""

import inspect
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def same_for_equal(factory: Callable[P, T]) -> Callable[P, T]:
    """Remember what a factory made of its settings. With an array or a traced value among them, it is made afresh."""
    signature = inspect.signature(factory)

    @lru_cache(maxsize=256)
    def remembered(*settings: tuple[str, Any]) -> T:
        return factory(**dict(settings))  # pyright: ignore[reportCallIssue]

    @wraps(factory)
    def make(*arguments: P.args, **keywords: P.kwargs) -> T:
        (bound := signature.bind(*arguments, **keywords)).apply_defaults()
        try:
            hash(settings := tuple(bound.arguments.items()))
        except TypeError:
            return factory(*arguments, **keywords)
        return remembered(*settings)

    return make
