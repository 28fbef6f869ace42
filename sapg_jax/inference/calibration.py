"""Marginal likelihood for any linear imaging model: the SAPG loop on an operator that the user writes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.inference.algorithms import PaperSettings, fast_algorithm, paper_algorithm
from sapg_jax.inference.estimator import solve
from sapg_jax.inference.loop import Algorithm, Problem, Status
from sapg_jax.inference.search import default_box, with_photons
from sapg_jax.inference.updates import natural_gradient
from sapg_jax.model.blurs.forward import NEARLY_LINEAR, Forward, forward_family, nonlinearity, require_linear
from sapg_jax.model.fourier import Shape, to_image, total
from sapg_jax.model.noise.noise import Noise
from sapg_jax.model.posterior import Box, Model, Observation, Parameters, Posterior
from sapg_jax.model.priors.filter import CENTRE
from sapg_jax.model.priors.prior import Prior
from sapg_jax.samplers.sampler import Sampler

FIRST_NOISE = 0.02
"""The run starts with this share of the data's variance as noise. Too much is safe: it smooths the likelihood in α."""
THETA_LATITUDE, NOISE_LATITUDE = (1 / 30, 30.0), (2e-4, 5.0)
"""The limits under another update than the natural gradient, as multiples of the start. The latter are 54 to 10 dB."""
FORGETTING = 4.0
"""The mean weighs step n by n to the power of this less one, so that the chain's start counts for nothing."""


class Calibration(NamedTuple):
    """What `calibrate` found.

    Attributes
    ----------
    parameters
        The operator's ``alpha``, the noise's ``sigma2``, and the prior's ``theta`` and ``beta``.
    standard_errors
        The same fields, as in `Estimate`.
    mean
        The posterior mean of x.
    status, iterations, trace
        As in `Estimate`.
    """

    parameters: Parameters
    standard_errors: Parameters
    mean: Array
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    trace: Parameters

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.CONVERGED


class _Averaged(NamedTuple):
    """The state of a chain, with the running mean of its image's spectrum."""

    chain: Any
    mean: Array
    steps: Array

    @property
    def spectrum(self) -> Array:
        return self.chain.spectrum


def _with_mean(algorithm: Algorithm) -> Algorithm:
    def init(key: PRNGKeyArray, posterior: Posterior) -> _Averaged:
        return _Averaged(algorithm.sampler.init(key, posterior), posterior.no_spectrum(), jnp.zeros(()))

    def step(key: PRNGKeyArray, state: _Averaged, posterior: Posterior) -> _Averaged:
        chain = algorithm.sampler.step(key, state.chain, posterior)
        image = getattr(chain, "expected", chain.spectrum) * posterior.model.unfilter(
            posterior.parameters, posterior.grid
        )
        return _Averaged(
            chain, state.mean + FORGETTING / (state.steps + FORGETTING) * (image - state.mean), state.steps + 1
        )

    return replace(
        algorithm,
        sampler=Sampler(init, step),
        gradient=lambda state, posterior: algorithm.gradient(state.chain, posterior),
    )


def _setup(model: Model, observation: Observation, alphas: tuple[Array, Array, Array]) -> tuple[Parameters, Box]:
    """Give a start at which the prior's draws would vary as the data do, and a wide box around it."""
    (data, _, weight), (alpha, lower, upper) = observation, alphas
    seen = jnp.ones_like(data) if weight is None else (weight > 0).astype(data.dtype)
    beta = CENTRE[: model.prior.filter_terms]
    unit = Posterior(model, observation, model.parameters(1.0, 1.0, alpha, beta))
    operator, precision = unit.operator(), unit.prior_precision()
    # What a flat image gives says nothing of the scene's contrast.
    flat = seen * operator.apply(jnp.ones(unit.shape))
    left = seen * data - flat * jnp.vdot(flat, data) / jnp.maximum(jnp.vdot(flat, flat), jnp.finfo(data.dtype).tiny)
    energy = jnp.sum(jnp.where(precision.ravel()[0] > 0, seen * data, left) ** 2)
    gain = operator.gram(seen) * model.unfilter(unit.parameters, unit.grid) ** 2
    scene = energy / total(gain / jnp.where(precision > 0, precision, jnp.inf), unit.shape)
    variance = jnp.sum(left**2) / jnp.sum(seen)
    start = model.parameters(scene ** (-model.prior.exponent / 2), FIRST_NOISE * variance, alpha, beta)
    of_scene, of_data = (default_box(replace(model, blur="none"), size) for size in (scene, energy / jnp.sum(seen)))
    ends = zip(of_data, of_scene, (lower, upper), strict=True)
    box = Box(*(end._replace(theta=own.theta, alpha=limit) for end, own, limit in ends))
    return with_photons(model, start, box, data, seen > 0, True) if model.noise.grows else (start, box)


def _narrowed(box: Box, start: Parameters) -> Box:
    """Keep θ and σ² near their start. The first steps of an update with no curvature cross the whole box."""
    ends = zip(box, THETA_LATITUDE, NOISE_LATITUDE, strict=True)
    return Box(*(end._replace(theta=start.theta * theta, sigma2=start.sigma2 * noise) for end, theta, noise in ends))


def _checked_alphas(start: Any, bounds: Any) -> tuple[Array, Array, Array]:
    if not isinstance(bounds, Sequence | np.ndarray | jax.Array) or len(bounds) != 2:
        raise InputError(f"bounds must be a pair (lower, upper), each like start, not {bounds!r}")
    with jax.ensure_compile_time_eval():
        try:
            alpha = jnp.ravel(jnp.asarray(start, dtype=float))
            lower, upper = (jnp.broadcast_to(jnp.ravel(jnp.asarray(end, dtype=float)), alpha.shape) for end in bounds)
        except (TypeError, ValueError) as error:
            raise InputError("start must be numbers, and each of the bounds one number or as many") from error
        valid = jnp.all(jnp.isfinite(upper - lower) & (lower <= alpha) & (alpha <= upper))
        if not isinstance(valid, Tracer) and not valid:
            raise InputError(f"the bounds must be finite, with lower <= start <= upper, not {lower}, {alpha}, {upper}")
    return alpha, lower, upper


def _checked_shape(shape: Any) -> Shape:
    sides = (shape,) if isinstance(shape, Integral) else shape
    whole = isinstance(sides, Sequence) and all(isinstance(side, Integral) and int(side) > 0 for side in sides)
    if not whole or not 1 <= len(sides) <= 3 or math.prod(sides) < 2:
        raise InputError(f"shape must be that of x, with one, two or three axes and at least two values, not {shape!r}")
    return tuple(map(int, sides))  # pyright: ignore[reportArgumentType]


def _observed(data: Array, weight: ArrayLike | None) -> Observation:
    """Give the data with their mean in place of what is missing, which is NaN or has no weight."""
    try:
        weights = jnp.broadcast_to(jnp.asarray(1.0 if weight is None else weight, dtype=float), data.shape)
    except ValueError:
        raise InputError(f"the weight has shape {jnp.shape(weight)}, but the data have {data.shape}") from None  # pyright: ignore[reportArgumentType]
    weights = jnp.where(jnp.isfinite(data) & (weights > 0), weights, 0.0)
    data = jnp.where(weights > 0, data, 0)
    if jnp.iscomplexobj(data):
        data, weights = jnp.stack([data.real, data.imag]), jnp.stack([weights, weights])
    return Observation(
        jnp.where(weights > 0, data, jnp.mean(data, where=weights > 0)).astype(float), jnp.zeros(0), weights
    )


def calibrate(
    key: PRNGKeyArray,
    data: ArrayLike,
    forward: Forward,
    *,
    shape: Shape,
    start: ArrayLike | Sequence[float],
    bounds: tuple[Any, Any],
    prior: str | Prior = "adaptive",
    noise: str | Noise = "white",
    weight: ArrayLike | None = None,
    algorithm: Algorithm | PaperSettings | None = None,
) -> Calibration:
    """Estimate the parameters of any linear imaging model, its noise and the prior's weight, by marginal likelihood.

    It is pure, for `jax.jit` and `jax.vmap`. Outside `jax.jit`, each call compiles again.

    Parameters
    ----------
    data
        Real or complex, of any shape. NaN marks a missing value.
    forward
        ``forward(x, alpha)`` gives the data without noise. It is any JAX function that is linear in x, and
        differentiable in the vector α.
    shape
        That of x, with one, two or three axes. The prior takes x to wrap around.
    start, bounds
        The α to start from, and a pair (lower, upper). Equal limits hold a component. One whose lower limit is positive
        moves on a logarithmic scale. The run climbs from `start` to the nearest maximum.
    prior
        A name or a `Prior`. ``"adaptive"`` suits natural scenes, and ``"tv"`` steps and phantoms.
    noise
        ``"white"``, or ``"poisson"`` for photon noise with an unknown gain and read noise.
    weight
        Datum i has the noise's variance over ``weight[i]``. What lies under a weight of 0 does not matter.
    algorithm
        By default the fast method. A `PaperSettings` gives the paper's, whose steps suit values from 0 to 255. Any
        `Algorithm` is run as it is. Under an update of its own, σ² stays 10 to 54 dB below the data's variance.

    Returns
    -------
    Calibration
        The parameters, their standard errors, the posterior mean and how the run ended.

    Raises
    ------
    InputError
        If `forward` gives the wrong shape or is not linear. Where its values are traced, the status says the latter.

    Examples
    --------
    >>> steps = jnp.repeat(jax.random.normal(jax.random.key(0), (32,)), 32)
    >>> def forward(x, alpha):
    ...     return jnp.fft.irfft(jnp.fft.rfft(x) * jnp.exp(-2 * (jnp.pi * alpha[0] * jnp.fft.rfftfreq(1024)) ** 2))
    >>> data = forward(steps, [3.0]) + 0.02 * jax.random.normal(jax.random.key(1), (1024,))
    >>> fit = calibrate(jax.random.key(2), data, forward, shape=(1024,), start=[2.0], bounds=([1.0], [6.0]), prior="tv")
    >>> round(float(fit.parameters.alpha[0]))
    3
    """
    shape, alphas, values = _checked_shape(shape), _checked_alphas(start, bounds), jnp.asarray(data)
    require_linear(forward, shape, alphas[0], values.shape)
    base = Model("none", 1, prior, noise)
    if base.noise.terms and not base.noise.grows:
        raise InputError(f"noise {base.noise.name!r} has a spectrum, which needs a convolution: use white or poisson")

    def real(image: Array, alpha: Array) -> Array:
        predicted = forward(image, alpha)
        if jnp.iscomplexobj(predicted) and not jnp.iscomplexobj(values):
            raise InputError("forward(x, alpha) is complex and the data are real: return its real part")
        return jnp.stack([predicted.real, predicted.imag]) if jnp.iscomplexobj(values) else predicted.astype(float)

    @jax.jit
    def run(key: PRNGKeyArray, observation: Observation, alphas: tuple[Array, Array, Array]) -> Calibration:
        model = replace(base, blur=forward_family(real, shape, *alphas))
        chosen = paper_algorithm(model, algorithm) if isinstance(algorithm, PaperSettings) else algorithm
        first, box = _setup(model, observation, alphas)
        if chosen is not None and chosen.optimizer != natural_gradient():
            box = _narrowed(box, first)
        fit, chain = solve(key, _with_mean(chosen or fast_algorithm(model)), Problem(model, observation, box), first)
        status = jnp.where(nonlinearity(real, shape, alphas[0]) < NEARLY_LINEAR, fit.status, Status.NOT_LINEAR)
        mean = to_image(chain.mean, shape)
        return Calibration(fit.parameters, fit.standard_errors, mean, status, fit.iterations, fit.trace)

    return run(key, _observed(values, weight), alphas)
