"""Several chains at fixed parameters, with their draws kept."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.model.posterior import Posterior
from sapg_jax.samplers.sampler import Sampler


class Chains(NamedTuple):
    """The `draws`, with leading axes (chain, draw) as ArviZ takes them, and the last `state` of each chain."""

    draws: Any
    state: Any


def first_state(key: PRNGKeyArray, sampler: Sampler, posterior: Posterior, start: Any) -> Any:
    """Give the state to start from: the sampler's own, one at the image `start`, or `start` itself if it is a state."""
    if hasattr(start, "spectrum"):
        return start
    state = sampler.init(key, posterior)
    if start is None:
        return state
    if jnp.shape(start) != posterior.shape:
        raise InputError(
            f"a chain starts from an image of shape {posterior.shape} with its margin, not {jnp.shape(start)}"
        )
    if not hasattr(state, "at"):
        raise InputError("this sampler cannot start from an image: give one of its states")
    return state.at(posterior.to_spectrum(jnp.asarray(start, dtype=float)), posterior)


def thinned(sampler: Sampler, thinning: int) -> Sampler:
    """Give the sampler whose step is so many of another's."""
    if thinning < 1:
        raise InputError(f"the thinning must be at least 1, not {thinning}")

    def step(key: PRNGKeyArray, state: Any, posterior: Posterior) -> Any:
        return jax.lax.fori_loop(
            0, thinning, lambda k, state: sampler.step(jax.random.fold_in(key, k), state, posterior), state
        )

    return sampler if thinning == 1 else Sampler(sampler.init, step)


def sample(
    key: PRNGKeyArray,
    sampler: Sampler,
    posterior: Posterior,
    draws: int = 100,
    *,
    chains: int = 1,
    burn_in: int = 20,
    thinning: int = 1,
    start: Any = None,
    statistic: Callable[[Array], Any] | None = None,
) -> Chains:
    """Run chains at fixed parameters, and keep their draws. `summarise` needs no memory for them.

    Parameters
    ----------
    draws, burn_in, thinning
        How many draws each chain keeps, how many it discards first, and how many steps it takes for each.
    start
        An image for all the chains or one for each, or the ``state`` that an earlier call returned.
    statistic
        A function of the image to keep in its place, such as a dict of a few numbers.

    Returns
    -------
    Chains
        Its ``draws`` has leading axes (chain, draw), and its ``state`` continues the chains.
    """
    if draws < 1 or chains < 1 or burn_in < 0:
        raise InputError("sampling needs at least one chain and one draw, and no negative burn-in")
    sampler = thinned(sampler, thinning)

    def chain(key: PRNGKeyArray, start: Any) -> Chains:
        def step(state: Any, key: PRNGKeyArray) -> tuple[Any, Any]:
            state = sampler.step(key, state, posterior)
            image = posterior.to_image(state.spectrum)
            return state, statistic(image) if statistic else image

        keys = jax.random.split(key, 1 + burn_in + draws)
        state, kept = jax.lax.scan(step, first_state(keys[0], sampler, posterior, start), keys[1:])
        return Chains(jax.tree.map(lambda values: values[burn_in:], kept), state)

    given: Any = getattr(start, "spectrum", start)
    each = start is not None and jnp.ndim(given) > len(posterior.shape)
    if each and len(given) != chains:
        raise InputError(f"the start is for {len(given)} chains, not {chains}")
    return jax.vmap(chain, (0, 0 if each else None))(jax.random.split(key, chains), start)
