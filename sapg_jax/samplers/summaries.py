"""Posterior means, spreads and intervals from any sampler, without storing the chain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from sapg_jax.errors import InputError
from sapg_jax.model.posterior import Posterior
from sapg_jax.samplers.chains import first_state, thinned
from sapg_jax.samplers.sampler import Sampler

BINS = 24
REACH = 4.0
"""Each pixel's histogram spans this many standard deviations either side of its mean."""


class Summary(NamedTuple):
    """Statistics of each pixel over a chain. The images have the observation's shape, including any margin.

    Attributes
    ----------
    mean, std
        The posterior mean and standard deviation of each pixel. They are NaN if the chain diverged.
    lower, upper
        The equal-tailed credible interval of each pixel, if a level was given.
    trace
        The statistic at each sample, if one was given.
    finite
        False if the chain diverged: lower the sampler's step size.
    """

    mean: Float[Array, "h w"]
    std: Float[Array, "h w"]
    lower: Float[Array, "h w"] | None
    upper: Float[Array, "h w"] | None
    trace: Any
    finite: Array


def _quantile(shares: Float[Array, "bins h w"], level: float) -> Float[Array, "h w"]:
    """Invert the shares of samples below each bin edge, in units of bins."""
    rise = jnp.diff(shares, axis=0)
    inside = jnp.clip((level - shares[:-1]) / jnp.where(rise > 0, rise, 1.0), 0.0, 1.0)
    return jnp.sum(jnp.where(rise > 0, inside, shares[:-1] < level), axis=0)


def summarise(
    key: PRNGKeyArray,
    sampler: Sampler,
    posterior: Posterior,
    samples: int = 300,
    *,
    burn_in: int = 20,
    level: float | None = None,
    statistic: Callable[[Array], Any] | None = None,
    thinning: int = 1,
    start: Any = None,
) -> Summary:
    """Run a chain at fixed parameters, and compute each pixel's posterior mean and uncertainty.

    The samples are not stored: the mean and the variance are accumulated by Welford's recurrence [1]_.

    Parameters
    ----------
    samples, burn_in
        The number of steps to keep, and the number to discard before them. The defaults suit `whitened`.
        MYULA needs thousands of each.
    level
        The probability of the credible intervals, such as 0.9. They are quantiles, not multiples of the
        standard deviation, and take a second pass over the same chain.
    statistic
        A function of the image to record at each sample, for `effective_sample_size`.
    thinning, start
        The number of steps for each sample, and an image or a state of the sampler to start from.

    Returns
    -------
    Summary
        The images ``mean`` and ``std``, with ``lower`` and ``upper`` if `level` is given and ``trace`` if
        `statistic` is. Its ``finite`` is false if the chain diverged.

    References
    ----------
    .. [1] B. P. Welford, "Note on a method for calculating corrected sums of squares and products", Technometrics
       4(3), 419-420, 1962.
    """
    if samples < 2 or burn_in < 0 or not (level is None or 0 < level < 1):
        raise InputError("a summary needs at least 2 samples, no negative burn-in, and a level between 0 and 1")
    (first_key, key), sampler = jax.random.split(key), thinned(sampler, thinning)

    def run(accumulate: Callable[[Any, Array, Array], Any], empty: Any) -> tuple[Any, Any]:
        def step(carry: tuple, count: Array) -> tuple[tuple, Any]:
            state = sampler.step(jax.random.fold_in(key, count + burn_in), carry[0], posterior)
            image = posterior.to_image(state.spectrum)
            return (state, accumulate(carry[1], image, count)), statistic(image) if statistic else None

        first = first_state(first_key, sampler, posterior, start), empty
        (_, totals), trace = jax.lax.scan(step, first, jnp.arange(-burn_in, samples))
        return totals, jax.tree.map(lambda values: values[burn_in:], trace)

    def moments(totals: tuple[Array, Array], image: Array, count: Array) -> tuple[Array, Array]:
        """Take one step of Welford's recurrence. During burn-in the mean just follows the chain."""
        mean, squares = totals
        moved = mean + (image - mean) / jnp.maximum(count + 1, 1).astype(float)
        return moved, jnp.where(count > 0, squares + (image - mean) * (image - moved), 0.0)

    blank = jnp.zeros(posterior.shape)
    (mean, squares), trace = run(moments, (blank, blank))
    std = jnp.sqrt(squares / (samples - 1))
    summary = Summary(mean, std, None, None, trace, jnp.all(jnp.isfinite(std)))
    if level is None:
        return summary
    edges = jnp.linspace(-REACH, REACH, BINS + 1).reshape(-1, *[1] * blank.ndim)

    def tally(below: Array, image: Array, count: Array) -> Array:
        return below + ((count >= 0) & ((image - mean)[None] < edges * std[None]))

    shares = run(tally, jnp.zeros((BINS + 1, *blank.shape), jnp.int32))[0] / samples
    tails = (1 - level) / 2, (1 + level) / 2
    lower, upper = (mean + REACH * (2 * _quantile(shares, tail) / BINS - 1) * std for tail in tails)
    return summary._replace(lower=lower, upper=upper)


def autocorrelation(trace: Float[ArrayLike, " samples"]) -> Float[Array, " samples"]:
    """Compute the autocorrelation of a scalar trace.

    Returns
    -------
    Array
        One value for each lag from 0 to ``len(trace) - 1``. The first is 1, unless the trace has no variance.
    """
    values = jnp.asarray(trace, dtype=float)
    spectrum = jnp.fft.rfft(values - jnp.mean(values), 2 * len(values))
    covariance = jnp.fft.irfft(jnp.abs(spectrum) ** 2)[: len(values)]
    return covariance / jnp.maximum(covariance[0], jnp.finfo(values.dtype).tiny)


def effective_sample_size(trace: Float[ArrayLike, " samples"]) -> Float[Array, ""]:
    """Estimate how many independent samples a scalar trace is worth, by the initial monotone sequence of [1]_.

    Returns
    -------
    Array
        A scalar: the length of the trace divided by its integrated autocorrelation time.

    References
    ----------
    .. [1] C. J. Geyer, "Practical Markov chain Monte Carlo", Statistical Science 7(4), 473-483, 1992.

    Examples
    --------
    >>> independent = jax.random.normal(jax.random.key(0), (1000,))
    >>> bool(effective_sample_size(jnp.repeat(independent, 10)) < 1300)
    True
    """
    correlation = autocorrelation(trace)
    count = len(correlation)
    pairs = correlation[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * jnp.sum(jnp.maximum(jax.lax.cummin(pairs), 0.0)) - 1
    # A trace that never moved is one sample. One that alternates is capped, as its estimate is unreliable.
    return jnp.where(correlation[0] > 0, count / jnp.maximum(time, 1 / jnp.log10(10.0 + count)), 1.0)
