"""Restoration of a fluorescent volume: the mode of its posterior, which is never negative."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.model.posterior import Posterior
from sapg_jax.restorers.restorer import Restorer
from sapg_jax.samplers.mode import MODE, ModeState

STEPS = 12
"""Steps of the chain. Twice as many gain a few tenths of a decibel."""
REPLICAS = 8
"""Noisy copies of the data behind a standard deviation, which they give to within a quarter."""


def outcome(state: ModeState, posterior: Posterior) -> tuple[Array, Array]:
    """Give the volume that a state of the chain stands for, and what it predicts for the data."""
    volume = state.sources + state.background
    return volume, posterior.operator().apply(volume)


def _solve(posterior: Posterior, iterations: int | None) -> tuple[Array, Array]:
    unused = jax.random.key(0)
    state = jax.lax.fori_loop(
        0, iterations or STEPS, lambda _, state: MODE.step(unused, state, posterior), MODE.init(unused, posterior)
    )
    return outcome(state, posterior)


def _spread(key: PRNGKeyArray, posterior: Posterior) -> Array:
    """Give the spread of the restoration over fresh noise on its own prediction, from running sums."""
    volume, predicted = _solve(posterior, None)
    precision = posterior.noise_precision(predicted)
    deviation = jnp.where(precision > 0, jax.lax.rsqrt(precision), 0.0)

    def add(sums: tuple[Array, Array], key: PRNGKeyArray) -> tuple[tuple[Array, Array], None]:
        noisy = posterior.observation._replace(image=predicted + deviation * jax.random.normal(key, volume.shape))
        change = _solve(replace(posterior, observation=noisy), None)[0] - volume
        return (sums[0] + change, sums[1] + change**2), None

    (total, squares), _ = jax.lax.scan(add, (0 * volume, 0 * volume), jax.random.split(key, REPLICAS))
    return jnp.sqrt(jnp.maximum(squares - total**2 / REPLICAS, 0.0) / (REPLICAS - 1))


FLUORESCENCE = Restorer("fluorescence", _solve, _spread)
