"""What a restorer is."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.model.posterior import Posterior


@jax.tree_util.register_static
@dataclass(frozen=True)
class Restorer:
    """Pure functions that answer which image to return. They are module-level ones, so that a worker can be sent them.

    Attributes
    ----------
    name
        What priors and results call the restorer.
    solve
        ``solve(posterior, iterations)`` gives the restored frame and what it predicts for the data. None takes
        the usual number of iterations.
    spread
        ``spread(key, posterior)`` gives the standard deviation of each pixel of that frame.
    background
        ``background(image)`` gives a smooth part that is taken off before `solve` and added back after it.
    """

    name: str
    solve: Callable[[Posterior, int | None], tuple[Array, Array]]
    spread: Callable[[PRNGKeyArray, Posterior], Array]
    background: Callable[[Array], Array] | None = None
