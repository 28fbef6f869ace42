"""Fill in missing data, so that a chain can work on a whole periodic frame with one noise level.

References
----------
Tanner and Wong (1987), The calculation of posterior distributions by data augmentation, JASA 82(398).
Papandreou and Yuille (2010), Gaussian sampling by local perturbations, NeurIPS 23, for the first draw.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, PRNGKeyArray

from sapg_jax.model.fourier import power, to_image, to_spectrum
from sapg_jax.model.posterior import Posterior
from sapg_jax.samplers.conjugate_gradients import conjugate_gradients
from sapg_jax.samplers.noise import normal, white_spectrum

CONJUGATE_STEPS = 16
"""Each is worth many steps of the chain. Eight leave a visible drift at 40 dB, and 32 gain nothing more."""


def first_completion(key: PRNGKeyArray, posterior: Posterior) -> Complex[Array, "h half"]:
    """Draw what `completion` draws, but with the image integrated out, under the Gaussian that stands in for the prior.

    The draw is made by conjugate gradients, from the guess in the observation.
    A guess that does not join the data smoothly looks like detail that the blur let through. The chain would
    take a hundred steps to forget it, and bias the estimates meanwhile.
    """
    (observed, spectrum, weight), shape = posterior.observation, posterior.shape
    assert weight is not None
    prior = posterior.prior_precision()
    precision = prior / (posterior.noise_spectrum() * prior + power(posterior.transfer()))

    # The completed data are observed + slack·δ, where δ has precision slack·Q·slack + own.
    slack, own = jnp.sqrt(1 - weight), jnp.where(weight < 1, weight / posterior.white_and_coloured()[0], 0.0)

    def apply(change: Array) -> Array:
        return slack * to_image(precision * to_spectrum(slack * change), shape) + own * change

    # Perturbing the right-hand side turns the conditional mean into a draw.
    keys = jax.random.split(key)
    residual = slack * to_image(jnp.sqrt(precision) * white_spectrum(keys[0], shape) - precision * spectrum, shape)
    residual += jnp.sqrt(own) * normal(keys[1], shape)
    change, _ = conjugate_gradients(apply, jnp.zeros_like(residual), residual, CONJUGATE_STEPS)
    return to_spectrum(observed + slack * change)


def completion(key: PRNGKeyArray, blurred: Array, data: Array, posterior: Posterior) -> Complex[Array, "h half"]:
    """Draw data with the same noise at every pixel, given the spectra of Hx and of the last such draw.

    A pixel of weight 1 keeps its value, and one of weight 0 is drawn afresh as Hx + noise.
    """
    observed, _, weight = posterior.observation
    assert weight is not None
    white, coloured = posterior.white_and_coloured()
    if posterior.model.noise.terms:
        # The coloured part of the noise is drawn first, and then stands with the signal.
        share, fresh = coloured / (white + coloured), white_spectrum(jax.random.fold_in(key, 1), posterior.shape)
        blurred += share * (data - blurred) + jnp.sqrt(white * share) * fresh
    noise = jnp.sqrt(white * (1 - weight)) * normal(key, posterior.shape)
    return to_spectrum(weight * observed + (1 - weight) * to_image(blurred, posterior.shape) + noise)
