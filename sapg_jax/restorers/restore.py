"""Restore an image at known parameters, as a pure function."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.in_turn import in_turn
from sapg_jax.model.boundary import observe
from sapg_jax.model.posterior import Model, Parameters, Posterior
from sapg_jax.restorers import RESTORERS


def restore(
    image: Float[ArrayLike, "h w"],
    model: Model,
    parameters: Parameters,
    *,
    boundary: str = "open",
    weight: Float[ArrayLike, "h w"] | None = None,
    iterations: int | None = None,
) -> Float[Array, "h w"]:
    """Restore an image at known parameters. It is pure, like `estimate`.

    Returns
    -------
    Array
        With the shape of `image`: the MAP, or under the prior ``"points"`` the fit of a sky and sources.
    """
    restorer = RESTORERS[model.prior.restorer]

    def solve(values: Array, parameters: Parameters, weight: Array | None) -> Array:
        background = restorer.background(values) if restorer.background else 0.0
        posterior = Posterior(model, observe(values - background, model.support, boundary, weight), parameters)
        return restorer.solve(posterior, iterations)[0][: values.shape[0], : values.shape[1]] + background

    values = jnp.asarray(image, dtype=float)
    return in_turn(solve, values.size)(values, parameters, None if weight is None else jnp.asarray(weight, dtype=float))
