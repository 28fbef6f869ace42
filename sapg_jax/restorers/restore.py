"""Restore an image at known parameters, as a pure function."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.in_turn import in_turn
from sapg_jax.model.boundary import observe
from sapg_jax.model.posterior import Model, Parameters, Posterior
from sapg_jax.model.priors.denoiser import Denoising
from sapg_jax.restorers.choice import checked_restorer, choose_restorer


def restore(
    image: Float[ArrayLike, "h w"],
    model: Model,
    parameters: Parameters,
    *,
    boundary: str = "open",
    weight: Float[ArrayLike, "h w"] | None = None,
    iterations: int | None = None,
    restorer: str | Denoising = "map",
) -> Float[Array, "h w"]:
    """Restore an image at known parameters. It is pure, like `estimate`.

    Parameters
    ----------
    iterations
        Of the solver for the MAP, which the other restorers start from.
    restorer
        ``"map"``, ``"learned"``, ``"auto"`` or a function ``denoise(image, sigma)``, as in `deconvolve`. It is static.

    Returns
    -------
    Array
        With the shape of `image`. By default it is the MAP, or under ``"points"`` the fit of a sky and sources.
    """
    chosen = choose_restorer(checked_restorer(restorer), model.prior)

    def solve(values: Array, parameters: Parameters, weight: Array | None) -> Array:
        background = chosen.background(values) if chosen.background else 0.0
        posterior = Posterior(model, observe(values - background, model.support, boundary, weight), parameters)
        frame = chosen.solve(posterior, iterations)[0]
        if chosen.refine:
            refined = chosen.refine(posterior, frame, None)[0]
            frame = jnp.where(chosen.suits(parameters), refined, frame) if chosen.suits else refined
        return frame[: values.shape[0], : values.shape[1]] + background

    values = jnp.asarray(image, dtype=float)
    return in_turn(solve, values.size)(values, parameters, None if weight is None else jnp.asarray(weight, dtype=float))
