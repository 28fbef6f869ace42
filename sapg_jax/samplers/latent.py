"""Latent-space MYULA and SK-ROCK.

The prior is put on a latent image u, and x = u + N(0, ρ²). With x integrated out, the likelihood of u has
Lipschitz constant 1 / (σ² + ρ²), so the chain on u takes longer steps. The price is that the model is the
relaxed one, which tends to the original as ρ² tends to 0.

References
----------
Pereyra, Vargas-Mieles and Zygalakis (2023), The split Gibbs sampler revisited: improvements to its algorithmic
structure and augmented target distribution, SIAM Journal on Imaging Sciences 16(4).
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import power
from sapg_jax.model.posterior import Posterior
from sapg_jax.same import same_for_equal
from sapg_jax.samplers.myula import MyulaState, myula
from sapg_jax.samplers.noise import white_spectrum
from sapg_jax.samplers.sampler import Sampler
from sapg_jax.samplers.skrock import skrock


class LatentState(NamedTuple):
    """The chain on u, and the spectrum of an exact draw of x given u and the data."""

    latent: MyulaState
    spectrum: Complex[Array, "h half"]

    def at(self, spectrum: Array, posterior: Posterior) -> "LatentState":
        """Move the chain to another sample."""
        return LatentState(self.latent.at(spectrum, posterior), spectrum)


@same_for_equal
def _in_latent_space(sampler: Sampler, relaxation: ArrayLike) -> Sampler:
    def init(key: PRNGKeyArray, posterior: Posterior) -> LatentState:
        if posterior.observation.weight is not None or not posterior.is_circulant:
            raise InputError(
                "latent-space samplers need a periodic boundary and no missing pixels, a convolution and Gaussian noise"
            )
        return LatentState(sampler.init(key, posterior), posterior.observation.spectrum)

    def step(key: PRNGKeyArray, state: LatentState, posterior: Posterior) -> LatentState:
        latent_key, image_key = jax.random.split(key)
        latent = sampler.step(latent_key, state.latent, replace(posterior, relaxation=relaxation))
        transfer, noise_power = posterior.transfer(), posterior.noise_spectrum()
        variance = 1 / (power(transfer) / noise_power + 1 / relaxation)
        pull = jnp.conj(transfer) * posterior.observation.spectrum / noise_power + latent.spectrum / relaxation
        noise = white_spectrum(image_key, posterior.shape)
        return LatentState(latent, variance * pull + jnp.sqrt(variance) * noise)

    return Sampler(init, step)


def latent_myula(
    relaxation: ArrayLike, step_size: ArrayLike | None = None, smoothing: ArrayLike | None = None
) -> Sampler:
    """Return the `Sampler` that runs MYULA on the latent image. `relaxation` is ρ², and σ² is a good value."""
    return _in_latent_space(myula(step_size, smoothing), relaxation)


def latent_skrock(
    relaxation: ArrayLike,
    stages: int = 10,
    step_size: ArrayLike | None = None,
    smoothing: ArrayLike | None = None,
) -> Sampler:
    """Return the `Sampler` that runs SK-ROCK on the latent image. See `latent_myula`."""
    return _in_latent_space(skrock(stages, step_size, smoothing), relaxation)
