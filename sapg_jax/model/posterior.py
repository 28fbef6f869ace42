"""The Bayesian model y = H(α)x + noise, as pytrees that samplers and solvers take as arguments."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.builtin import blur_family
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.fourier import (
    Frequencies,
    Shape,
    frequencies,
    power,
    to_image,
    to_spectrum,
    total,
    transfer_function,
)
from sapg_jax.model.noise import named_noise
from sapg_jax.model.noise.noise import Noise
from sapg_jax.model.operator import Convolution, Operator
from sapg_jax.model.priors.builtin import named_prior
from sapg_jax.model.priors.filter import log_gain, penalty
from sapg_jax.model.priors.prior import Prior


class Parameters(NamedTuple):
    """The regularisation weight, the noise variance, the blur's parameters, and the coefficients of two spectra.

    β holds those of the prior's filter, followed by those of the noise's colour. Either part may be empty.
    """

    theta: Float[Array, "*terms"]
    sigma2: Float[Array, ""]
    alpha: Float[Array, " blur"]
    beta: Float[Array, " filter"]


class Box(NamedTuple):
    """The admissible parameters. One whose two limits are equal is held fixed."""

    lower: Parameters
    upper: Parameters


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Model:
    """A blur family on a support, a prior and a model of the noise. It holds no arrays, so JAX treats it as static.

    Examples
    --------
    >>> model = Model("gaussian", support=7, prior="tv")
    >>> model.kernel(model.parameters(theta=0.04, sigma2=2.0, alpha=[0.4, 0.3])).shape
    (7, 7)
    """

    blur: BlurFamily
    support: int
    prior: Prior
    noise: Noise

    def __init__(
        self, blur: str | BlurFamily, support: int, prior: str | Prior = "adaptive", noise: str | Noise = "white"
    ) -> None:
        if support < 1 or support % 2 != 1:
            raise InputError(f"the support must be an odd, positive number of pixels, not {support}")
        object.__setattr__(self, "blur", blur_family(blur))
        object.__setattr__(self, "support", int(support))
        object.__setattr__(self, "prior", named_prior(prior))
        object.__setattr__(self, "noise", named_noise(noise))

    def parameters(
        self, theta: ArrayLike, sigma2: ArrayLike, alpha: object = (), beta: object = 0.0, colour: object = 0.0
    ) -> Parameters:
        """Gather numbers into `Parameters` of the shapes that this model uses. `colour` is appended to β."""
        parts = zip((beta, colour), (self.prior.filter_terms, self.noise.terms), strict=True)
        return Parameters(
            jnp.broadcast_to(jnp.asarray(theta, dtype=float), self.prior.theta_shape),
            jnp.asarray(sigma2, dtype=float),
            jnp.ravel(jnp.asarray(alpha, dtype=float)),
            jnp.concatenate([jnp.broadcast_to(jnp.asarray(part, dtype=float), (size,)) for part, size in parts]),
        )

    def split_beta(self, parameters: Parameters) -> tuple[Array, Array]:
        """Give the two parts of β: the prior's filter, and the noise's colour."""
        return parameters.beta[..., : self.prior.filter_terms], parameters.beta[..., self.prior.filter_terms :]

    def beta_cost(self, parameters: Parameters) -> Float[Array, ""]:
        """Give the negative log prior of β, per pixel."""
        beta, colour = self.split_beta(parameters)
        return penalty(beta) + jnp.sum(jnp.array(self.noise.shrinkage) * colour**2) / 2

    def kernel(self, parameters: Parameters) -> Float[Array, "support support"]:
        """Give the blur at these parameters."""
        return self.blur.kernel(parameters.alpha, self.support)

    def unfilter(self, parameters: Parameters, grid: Frequencies) -> Array | float:
        """Give 1 / W."""
        return jnp.exp(-log_gain(self.split_beta(parameters)[0], grid)) if self.prior.filter_terms else 1.0

    def transfer(self, parameters: Parameters, grid: Frequencies) -> Inexact[Array, "rows columns"]:
        """Give H / W, which takes the filtered image Wx to the data."""
        blur = transfer_function(self.kernel(parameters), grid, symmetric=self.blur.symmetric)
        return blur * self.unfilter(parameters, grid)

    def noise_spectrum(self, parameters: Parameters, grid: Frequencies) -> Array:
        """Give N, the power of the noise at each frequency. For white noise it is the one number σ²."""
        return self.noise.spectrum(parameters.sigma2, self.split_beta(parameters)[1], grid)


class Observation(NamedTuple):
    """The data. Pixel i has noise variance σ² / weight_i, so weight 0 marks a missing one. See `observe`."""

    image: Float[Array, "h w"]
    spectrum: Inexact[Array, "h half"]
    weight: Float[Array, "h w"] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """The distribution of the image given the data and the parameters.

    Under the adaptive prior its variable is the filtered image Wx, and `to_image` gives x. `relaxation` is
    the variance ρ² that latent-space samplers put between that variable and the image that is blurred.
    """

    model: Model
    observation: Observation
    parameters: Parameters
    relaxation: Array | None = None

    @property
    def shape(self) -> Shape:
        return self.observation.image.shape

    @property
    def grid(self) -> Frequencies:
        return frequencies(self.shape)

    def transfer(self) -> Inexact[Array, "h half"]:
        """Give the forward operator's symbol."""
        return self.model.transfer(self.parameters, self.grid)

    def operator(self) -> Operator:
        """Give the blur H, which acts on the image x itself and not on the filtered one."""
        return Convolution(self.transfer() / self.model.unfilter(self.parameters, self.grid))

    def noise_spectrum(self) -> Array:
        """Give N, the power of the noise at each frequency."""
        return self.model.noise_spectrum(self.parameters, self.grid)

    def white_and_coloured(self) -> tuple[Array, Array]:
        """Split N into the white part, which the pixels' weights scale, and a smooth field that they do not.

        Weights are diagonal in space and a colour in frequency. As two independent parts, each stays cheap.
        """
        noise = self.noise_spectrum()
        return jnp.min(noise), jnp.maximum(noise - jnp.min(noise), 0.0)

    def _pixelwise_noise(self) -> Array:
        if self.model.noise.terms:
            raise InputError("coloured noise with weights or an open boundary needs the whitened sampler")
        return self.parameters.sigma2

    def prior_precision(self) -> Float[Array, "h half"]:
        """Give S, the spectrum of the Gaussian that stands in for the prior."""
        return self.model.prior.precision(self.parameters.theta, self.grid)

    def prox(self, image: Array, smoothing: ArrayLike, dual: object) -> tuple[Array, object]:
        """Apply the prox of smoothing·θ·g, from a warm start."""
        prior = self.model.prior
        return prior.prox(image, jnp.multiply(smoothing, 1.0 if prior.denoiser else self.parameters.theta), dual)

    def to_image(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, "h w"]:
        """Give the image x that a chain's spectrum stands for."""
        return to_image(jnp.multiply(spectrum, self.model.unfilter(self.parameters, self.grid)), self.shape)

    def negative_log_likelihood(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, ""]:
        """Give ‖y − Hx‖² / (2σ²) + (d/2) log σ², over the observed pixels."""
        observed, observed_spectrum, weight = self.observation
        blurred, noise = self.transfer() * spectrum, self.noise_spectrum()
        if weight is None:
            misfit = total(power(blurred - observed_spectrum) / noise, self.shape)
            return (misfit + observed.size * jnp.mean(jnp.log(noise))) / 2
        misfit = jnp.sum(weight * (to_image(blurred, self.shape) - observed) ** 2)
        noise = self._pixelwise_noise()
        return (misfit / noise + jnp.sum(weight > 0) * jnp.log(noise)) / 2

    def likelihood_gradient(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, "h w"]:
        """Give Hᵀ(Hx − y) / σ², the gradient of `negative_log_likelihood` in the image."""
        observed, observed_spectrum, weight = self.observation
        transfer, variance = self.transfer(), self.noise_spectrum()
        if weight is None:
            residual = transfer * spectrum - observed_spectrum
        else:
            residual = to_spectrum(weight * (to_image(transfer * spectrum, self.shape) - observed))
            variance = self._pixelwise_noise()
        if self.relaxation is not None:
            variance = variance + self.relaxation * power(transfer)
        return to_image(jnp.conj(transfer) / variance * residual, self.shape)

    def lipschitz(self) -> Float[Array, ""]:
        """Bound the Lipschitz constant of `likelihood_gradient`."""
        # A kernel with no negative value and sum 1 has norm 1; only the filter W can raise that.
        gain = jnp.max(power(self.transfer())) if self.model.prior.filter_terms else 1.0
        relaxation = 0.0 if self.relaxation is None else self.relaxation
        return gain / (jnp.min(self.noise_spectrum()) + relaxation * gain)


class PriorOnly(Posterior):
    """The prior, in the form of a posterior whose data say nothing. Any sampler can run on it."""

    def transfer(self) -> Float[Array, "h half"]:
        return jnp.zeros_like(self.grid.laplacian)

    def likelihood_gradient(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, "h w"]:
        return jnp.zeros_like(self.observation.image)

    def lipschitz(self) -> Float[Array, ""]:
        return jnp.zeros_like(self.parameters.sigma2)
