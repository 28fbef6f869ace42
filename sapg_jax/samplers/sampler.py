"""The `Sampler` record, which every Markov chain in this package fills."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import PRNGKeyArray

from sapg_jax.model.posterior import Posterior


class Sampler(NamedTuple):
    """A Markov kernel, as two pure functions.

    ``init(key, posterior)`` gives the first state and ``step(key, state, posterior)`` the next. The
    posterior may change between steps. A state is any pytree whose ``spectrum`` attribute is the
    orthonormal `rfft2` of the current sample.
    """

    init: Callable[[PRNGKeyArray, Posterior], Any]
    step: Callable[[PRNGKeyArray, Any, Posterior], Any]
