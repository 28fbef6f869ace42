"""A batching rule for large images on a CPU, where one fits in the cache and a batch does not."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_batching import sequential_vmap

CACHED_PIXELS = 2**17
"""From about this size, images in lockstep take up to half as long again as images in turn."""


def in_turn(function: Callable[..., Any], pixels: int) -> Callable[..., Any]:
    """Make `vmap` of a function loop over its batch, where that is faster. It must close over no traced value."""
    if pixels < CACHED_PIXELS or jax.default_backend() != "cpu":
        return function
    # A custom batching rule has no reverse mode, so derivatives go around it.
    looped = jax.custom_jvp(sequential_vmap(function))
    looped.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return looped
