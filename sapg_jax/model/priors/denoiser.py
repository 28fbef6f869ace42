"""A denoiser as a prior: plug-and-play.

By Tweedie's identity, (D(x, σ) − x) / σ² is the gradient of the log density of images with noise of level σ added.
So D(x, √λ) stands in for the proximal operator of λ·g, and MYULA with smoothing λ becomes PnP-ULA.

References
----------
Laumont, De Bortoli, Almansa, Delon, Durmus and Pereyra (2022), Bayesian imaging using plug & play priors: when
Langevin meets Tweedie, SIAM Journal on Imaging Sciences 15(2).
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.errors import InputError
from sapg_jax.model.priors.prior import Prior
from sapg_jax.model.priors.variation import total_variation

Denoising = Callable[[Any, Any], Any]

LEVEL, LEAST_LEVEL = 0.3, 0.4
"""The whitened sampler denoises at this share of the image's standard deviation, or at that multiple of 1/θ if it is
more. At a low level the prior is too slack to tell a blur from a soft scene, and below the least a step is unstable."""
TRIAL_SIDE = 32


class Denoiser:
    """A user's function ``denoise(image, sigma)``, which is shown values from 0 to 1 whatever the image's units.

    One that JAX cannot trace, such as scikit-image's, is called back with NumPy arrays. Two of these are equal if
    they wrap the same function, so that a second call does not recompile.
    """

    def __init__(self, function: Denoising) -> None:
        self.function = function
        try:
            inspect.signature(function).bind(None, None)
        except TypeError:
            raise InputError(
                "a denoiser must take two arguments: the image, and its noise's standard deviation"
            ) from None
        except ValueError:
            pass  # a compiled function may have no signature to read
        trial = np.random.default_rng(0).random((TRIAL_SIDE, TRIAL_SIDE), np.float32), np.float32(0.1)
        try:
            shape, self.traceable = jax.eval_shape(lambda *given: function(*given), *trial).shape, True
        except Exception:  # NumPy's functions refuse a traced array in many ways, and a real fault recurs just below
            shape, self.traceable = np.shape(function(trial[0], float(trial[1]))), False
        if shape != trial[0].shape:
            raise InputError(f"the denoiser must return its image's shape, but gave {shape} for {trial[0].shape}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Denoiser) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)

    def _on_host(self, image: Array, sigma: Array) -> np.ndarray:
        return np.asarray(self.function(np.array(image), float(sigma)), image.dtype)

    def __call__(self, image: Array, sigma: Array) -> Array:
        low, span = jnp.min(image), jnp.ptp(image) + sigma
        shown, level = (image - low) / span, sigma / span
        if self.traceable:
            return low + span * self.function(shown, level).astype(image.dtype)
        like = jax.ShapeDtypeStruct(image.shape, image.dtype)
        return low + span * jax.pure_callback(self._on_host, like, shown, level, vmap_method="sequential")


@lru_cache(maxsize=16)
def _prior_of(denoise: Denoiser) -> Prior:
    def gradient(image: Array, theta: Array) -> Array:
        sigma = jnp.maximum(LEVEL * jnp.std(image), LEAST_LEVEL / theta)
        return (image - denoise(image, sigma)) / sigma**2

    return replace(
        total_variation(),
        name="denoiser",
        prox=lambda image, smoothing, dual: (denoise(image, jnp.sqrt(smoothing)), dual),
        init_dual=lambda image: (),
        gradient=gradient,
        degree=(1.0,),  # as a tuple, it makes θ follow the samples' total variation and not this gradient
        denoiser=denoise,
    )


def denoiser_prior(denoise: Denoising) -> Prior:
    """Make a prior from a denoiser, so that the Langevin samplers draw under it and SAPG estimates the blur under it.

    Parameters
    ----------
    denoise
        ``denoise(image, sigma)`` removes white noise of standard deviation `sigma` from one plane, whose values lie
        between 0 and 1. It may be written in JAX or in NumPy.

    Returns
    -------
    Prior
        The prior named ``"denoiser"``. A denoiser has no weight to estimate, so θ is that of the total variation
        prior that fits the samples best. The `whitened` sampler denoises at 0.3 of the image's standard deviation,
        and MYULA and SK-ROCK at the square root of their `smoothing`.

    Examples
    --------
    >>> from sapg_jax.inference import denoise
    >>> denoiser_prior(denoise).name
    'denoiser'
    """
    return _prior_of(Denoiser(denoise))
