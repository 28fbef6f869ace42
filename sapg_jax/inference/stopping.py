"""Rules that decide when the SAPG loop has converged, and which estimate it then reports."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from sapg_jax.inference.coordinates import Coordinates
from sapg_jax.inference.loop import Problem, SapgState, StoppingRule
from sapg_jax.model.posterior import Parameters
from sapg_jax.same import same_for_equal

FILTER_LATITUDE = 2.0
"""β is only a nuisance parameter, so its tolerance is this many times that of the others."""
SWING = 3.0
"""An oscillation has a steady mean too, so a step must move by less than this many times the tolerance."""


def standard_errors(state: SapgState) -> Parameters:
    """Read the standard errors that `natural_gradient` keeps. They are zero under another optimiser."""
    return optax.tree.get(state.optimizer, "standard_errors", jax.tree.map(lambda leaf: 0 * leaf, state.parameters))


@same_for_equal
def settled_windows(tolerance: float = 0.005, window: int = 6) -> StoppingRule:
    """Make the fast method's rule: stop when the means of the last two windows of iterates agree.

    They agree when each component of φ = (log θ, log σ², log α, β) differs by less than `tolerance` plus its
    standard error, and the iterates do not swing to and fro by much more. The rule cannot pass before three
    windows have been run, so that the chain has left its start.

    Returns
    -------
    StoppingRule
        A rule that is checked every `window` updates, and whose estimate is the mean of the two windows.
    """

    def check(state: SapgState, iterates: Parameters, problem: Problem) -> tuple[Parameters, Array]:
        coordinates = Coordinates(problem.model)

        def mean(back: int) -> Parameters:
            rows = jnp.maximum(state.step - back * window + jnp.arange(window), 0)
            return jax.tree.map(lambda values: jnp.mean(values[rows], axis=0), iterates)

        latest, earlier = mean(1), mean(2)
        phi, errors = jax.jvp(coordinates.encode, (latest,), (standard_errors(state),))
        latitude = jnp.where(jnp.arange(len(phi)) < coordinates.blur.stop, 1.0, FILTER_LATITUDE)
        still = jnp.all(jnp.abs(phi - coordinates.encode(earlier)) <= tolerance * latitude + errors)
        rows = jnp.maximum(state.step - 1 - jnp.arange(window + 1), 0)
        path = jax.vmap(coordinates.encode)(jax.tree.map(lambda values: values[rows], iterates))
        still &= jnp.all(jnp.mean(jnp.abs(jnp.diff(path, axis=0)), axis=0) <= SWING * (tolerance * latitude + errors))
        return jax.tree.map(lambda a, b: (a + b) / 2, latest, earlier), still & (state.step >= 3 * window)

    return StoppingRule(check, window)


@same_for_equal
def relative_change(tolerance: float = 1e-5, every: int = 100) -> StoppingRule:
    """Make the rule of [1]_: stop when an update changes each running average by a fraction below `tolerance`.

    A new iterate moves an average of n terms by only 1/n of its distance from that average. So the rule can pass
    while a parameter is still drifting slowly, and the trace should be inspected too.

    Returns
    -------
    StoppingRule
        A rule that is checked after each `every` updates, and whose estimate is the running average.

    References
    ----------
    .. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.
    """

    def check(state: SapgState, iterates: Parameters, problem: Problem) -> tuple[Parameters, Array]:
        pairs = zip(state.average[:3], state.previous_average[:3], strict=True)
        still = jnp.stack([jnp.all(jnp.abs(new - old) < tolerance * jnp.abs(old)) for new, old in pairs])
        return state.average, jnp.all(still) & (state.total_weight > 0)

    return StoppingRule(check, every)
