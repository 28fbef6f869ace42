"""The Bayesian model y = H(α)x + noise, as pytrees that samplers and solvers take as arguments."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.builtin import GAUSSIAN, blur_family, on_axes
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.forward import ForwardFamily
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
from sapg_jax.model.noise.noise import BY_PIXEL, WHITE, ByLevel, Noise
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
        family = on_axes(self.blur, self.support, len(parameters.alpha)) if self.blur is GAUSSIAN else self.blur
        return family.kernel(parameters.alpha, self.support)

    def kernel_shape(self, alpha: Array, axes: int) -> Shape:
        """Give the shape of the kernels, which must have as many axes as the image."""
        shape = jax.eval_shape(lambda alpha: self.blur.kernel(alpha, self.support), alpha).shape
        if len(shape) != axes:
            raise InputError(f"the kernels of blur {self.blur.name!r} have {len(shape)} axes, and the image has {axes}")
        return shape

    def on_axes(self, axes: int) -> "Model":
        """Give the model for a line or a volume, in which the Gaussian has one width for each axis."""
        family = on_axes(self.blur, self.support, axes)
        return self if family is self.blur else replace(self, blur=family)

    @property
    def is_circulant(self) -> bool:
        """Tell whether the operator and the noise are both diagonal in frequency, which allows exact Fourier steps."""
        return not isinstance(self.blur, ForwardFamily) and self.noise.by_level is None

    def unfilter(self, parameters: Parameters, grid: Frequencies) -> Array | float:
        """Give 1 / W."""
        return jnp.exp(-log_gain(self.split_beta(parameters)[0], grid)) if self.prior.filter_terms else 1.0

    def transfer(self, parameters: Parameters, grid: Frequencies) -> Inexact[Array, "rows columns"]:
        """Give H / W, which takes the filtered image Wx to the data."""
        if isinstance(self.blur, ForwardFamily):
            raise InputError("this sampler or solver needs a convolution: use whitened, myula, skrock or admm")
        blur = transfer_function(self.on_axes(len(grid)).kernel(parameters), grid, symmetric=self.blur.symmetric)
        return blur * self.unfilter(parameters, grid)

    def noise_spectrum(self, parameters: Parameters, grid: Frequencies) -> Array:
        """Give N, the power of the noise at each frequency. For white noise it is the one number σ²."""
        if self.noise.by_level:
            raise InputError("this sampler or solver needs Gaussian noise: use whitened, myula, skrock or admm")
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
        return self.model.blur.shape if isinstance(self.model.blur, ForwardFamily) else self.observation.image.shape

    @property
    def is_circulant(self) -> bool:
        return self.model.is_circulant

    @property
    def pixels(self) -> Array | int:
        """Count the data that were observed, up to the number of pixels."""
        data, _, weight = self.observation
        return jnp.minimum(data.size if weight is None else jnp.sum(weight > 0), math.prod(self.shape))

    @property
    def grid(self) -> Frequencies:
        return frequencies(self.shape)

    def transfer(self) -> Inexact[Array, "h half"]:
        """Give the forward operator's symbol."""
        return self.model.transfer(self.parameters, self.grid)

    def operator(self) -> Operator:
        """Give the blur H, which acts on the image x itself and not on the filtered one."""
        if isinstance(self.model.blur, ForwardFamily):
            return self.model.blur.operator(self.parameters.alpha)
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

    def to_spectrum(self, image: Float[Array, "h w"]) -> Inexact[Array, "h half"]:
        """Invert `to_image`."""
        return to_spectrum(image) / self.model.unfilter(self.parameters, self.grid)

    def no_spectrum(self) -> Array:
        """Give the spectrum of a blank image."""
        return jnp.zeros(tuple(map(len, self.grid)), jnp.result_type(self.observation.image, jnp.complex64))

    def predict(self, spectrum: Inexact[Array, "h half"]) -> Array:
        """Give the data without noise that a chain's spectrum stands for."""
        return self.operator().of_spectrum(spectrum * self.model.unfilter(self.parameters, self.grid), self.shape)

    def _by_level(self) -> tuple[ByLevel, Array, Array]:
        noise = self.model.noise.by_level or BY_PIXEL.by_level
        assert noise is not None
        sigma2 = self.parameters.sigma2 if self.model.noise.by_level else self._pixelwise_noise()
        return noise, sigma2, self.model.split_beta(self.parameters)[1]

    def noise_variance(self, level: Array) -> Array:
        """Give the variance of a datum of weight 1 that is predicted at `level`."""
        noise, sigma2, colour = self._by_level()
        variance, weight = noise.variance(sigma2, colour, level), self.observation.weight
        if not noise.floor:
            return variance
        mean = jnp.mean(variance, where=None if weight is None else weight > 0)
        return jnp.maximum(variance, noise.floor * jax.lax.stop_gradient(mean))

    def noise_precision(self, level: Array) -> Array:
        """Give one over the variance of each datum at a predicted level, and zero where it is missing."""
        weight = self.observation.weight
        return (1.0 if weight is None else weight) / self.noise_variance(level)

    def working_misfit(self, predicted: Array) -> Float[Array, ""]:
        """Give the negative log likelihood of Gaussian noise whose variance is that of the prediction, held fixed.

        Its slope in the prediction is that of the true likelihood. That in the noise's parameters gives Pearson's
        estimate of them, which holds down to few photons.
        """
        (data, _, weight), level = self.observation, jax.lax.stop_gradient(predicted)
        normaliser = jnp.sum(jnp.log(self.noise_variance(level)), where=None if weight is None else weight > 0)
        return (jnp.sum(self.noise_precision(level) * (data - predicted) ** 2) + normaliser) / 2

    def with_gaussian_noise(self, level: Array) -> "Posterior":
        """Give the posterior under white noise and weights that have this one's variances at a predicted `level`."""
        if self.model.noise.by_level is None:
            return self
        least = 1 / jnp.max(precision := self.noise_precision(level))
        parameters = self.parameters._replace(sigma2=least, beta=self.model.split_beta(self.parameters)[0])
        return Posterior(
            replace(self.model, noise=WHITE), self.observation._replace(weight=least * precision), parameters
        )

    def log_density(self, image: ArrayLike) -> Float[Array, ""]:
        """Give log p(x | y) up to a constant, for an image with any margin. Its gradient is finite everywhere."""
        if self.model.prior.denoiser:
            raise InputError("a denoiser gives the gradient of a prior, and no density")
        if jnp.shape(image) != self.shape:
            raise InputError(
                f"the posterior is over images of shape {self.shape} with their margin, not {jnp.shape(image)}"
            )
        values = jnp.asarray(image, dtype=float)
        spectrum = self.to_spectrum(values)
        filtered = to_image(spectrum, self.shape) if self.model.prior.filter_terms else values
        return -self.negative_log_likelihood(spectrum) - jnp.sum(
            self.parameters.theta * self.model.prior.value(filtered)
        )

    def negative_log_likelihood(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, ""]:
        """Give ‖y − Hx‖² / (2σ²) + (d/2) log σ², over the observed pixels, or its like for other noise."""
        observed, observed_spectrum, weight = self.observation
        if not self.is_circulant:
            noise, sigma2, colour = self._by_level()
            exact, misfit = (
                noise.misfit(sigma2, colour, level, observed) for level in (observed, self.predict(spectrum))
            )
            return jnp.sum(misfit if weight is None else weight * (misfit - exact) + (weight > 0) * exact)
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
        if not self.is_circulant:
            operator, predicted = self.operator(), self.predict(spectrum)
            pull = self.noise_precision(predicted) * (predicted - observed)
            return (
                self.to_image(operator.adjoint_spectrum(pull))
                if self.model.prior.filter_terms
                else operator.adjoint(pull)
            )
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
        if isinstance(family := self.model.blur, ForwardFamily):
            gain = family.squared_norm(self.parameters.alpha) * jnp.max(
                self.model.unfilter(self.parameters, self.grid) ** 2
            )
            return gain * jnp.max(self.noise_precision(self.observation.image))
        if not self.is_circulant:
            return jnp.max(power(self.transfer())) * jnp.max(self.noise_precision(self.observation.image))
        # A kernel with no negative value and sum 1 has norm 1; only the filter W can raise that.
        gain = jnp.max(power(self.transfer())) if self.model.prior.filter_terms else 1.0
        relaxation = 0.0 if self.relaxation is None else self.relaxation
        return gain / (jnp.min(self.noise_spectrum()) + relaxation * gain)


class PriorOnly(Posterior):
    """The prior, in the form of a posterior whose data say nothing. Any sampler can run on it."""

    @property
    def is_circulant(self) -> bool:
        return True

    def noise_spectrum(self) -> Array:
        return self.parameters.sigma2 if self.model.noise.by_level else super().noise_spectrum()

    def transfer(self) -> Float[Array, "h half"]:
        return jnp.zeros_like(self.grid.laplacian)

    def likelihood_gradient(self, spectrum: Inexact[Array, "h half"]) -> Float[Array, "h w"]:
        return jnp.zeros_like(self.observation.image)

    def lipschitz(self) -> Float[Array, ""]:
        return jnp.zeros_like(self.parameters.sigma2)
