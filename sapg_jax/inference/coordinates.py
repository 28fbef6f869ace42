"""Coordinates φ in which a step of a given length matters about equally for every parameter."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.model.posterior import Model, Parameters


@dataclass(frozen=True)
class Coordinates:
    """Flattens parameters into φ = (log θ, log σ², α, β), with each scale in α on a logarithmic axis."""

    model: Model

    @property
    def blur(self) -> slice:
        """Locate α in φ. A known kernel takes no room."""
        first = int(np.prod(self.model.prior.theta_shape)) + 1
        return slice(first, first + len(self.model.blur.names))

    def encode_alpha(self, alpha: Array) -> Array:
        family, support = self.model.blur, self.model.support
        logarithmic = family.is_logarithmic(support)
        linear = alpha / family.units(support).astype(alpha.dtype)
        return jnp.where(logarithmic, jnp.log(jnp.where(logarithmic, alpha, 1.0)), linear)

    def decode_alpha(self, values: Array) -> Array:
        family, support = self.model.blur, self.model.support
        logarithmic = family.is_logarithmic(support)
        linear = values * family.units(support).astype(values.dtype)
        return jnp.where(logarithmic, jnp.exp(jnp.where(logarithmic, values, 0.0)), linear)

    def scales(self) -> np.ndarray:
        """Mark the entries of β that are on a logarithmic axis."""
        return np.isin(
            np.arange(self.model.prior.filter_terms + self.model.noise.terms) - self.model.prior.filter_terms,
            self.model.noise.scales,
        )

    def _of_scales(self, function: Callable[[Array], Array], beta: Array) -> Array:
        return (
            jnp.where(self.scales(), function(jnp.where(self.scales(), beta, 1.0)), beta)
            if self.model.noise.scales
            else beta
        )

    def encode(self, parameters: Parameters) -> Float[Array, " size"]:
        theta, sigma2, alpha, beta = parameters
        blur = self.encode_alpha(alpha) if self.model.blur.estimated else alpha[:0]
        return jnp.concatenate([jnp.log(jnp.append(theta, sigma2)), blur, self._of_scales(jnp.log, beta)])

    def decode(self, phi: Float[Array, " size"], like: Parameters) -> Parameters:
        """Invert `encode`. A known kernel is taken from `like`."""
        scales = jnp.exp(phi[: self.blur.start])
        alpha = self.decode_alpha(phi[self.blur]) if self.model.blur.estimated else like.alpha
        return Parameters(
            scales[:-1].reshape(like.theta.shape), scales[-1], alpha, self._of_scales(jnp.exp, phi[self.blur.stop :])
        )
