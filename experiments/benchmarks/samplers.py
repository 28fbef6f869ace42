"""The five samplers: their error on a Gaussian posterior, and their effective samples a second under TV."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from experiments.benchmarks.gaussian_theory import SAMPLERS, gaussian_posterior, stationary_law
from experiments.common import Options, Row, remembered, write_table
from experiments.data import SUPPORT, TRUE_ALPHA, periodic_case, showcase
from sapg_jax import Model, deconvolve
from sapg_jax.inference import effective_sample_size, summarise
from sapg_jax.model import Posterior, observe
from sapg_jax.samplers import latent_myula, latent_skrock, myula, skrock, whitened

SIDE, PROBES = 128, 16
STEPS = {"myula": 60_000, "skrock": 6_000, "latent_myula": 60_000, "latent_skrock": 6_000, "whitened": 6_000}


def _gaussian(name: str, samples: int) -> Row:
    posterior = gaussian_posterior()
    law, exact = stationary_law(name, posterior), stationary_law("whitened", posterior)
    summary = summarise(jax.random.key(0), SAMPLERS[name], posterior, samples, burn_in=200)
    variance = float(jnp.mean(summary.std**2))
    return {
        "sampler": name,
        "mean_error_in_std": float(np.sqrt(np.mean((summary.mean - law.mean) ** 2) / law.variance)),
        "variance_over_predicted": variance / law.variance,
        "predicted_over_exact": law.variance / exact.variance,
    }


def _probes(image: Array) -> Array:
    return jnp.diagonal(image)[:: len(image) // PROBES]


def _efficiency(options: Options, name: str) -> Row:
    case, model = periodic_case(showcase(options, SIDE), "gaussian", 30), Model("gaussian", SUPPORT, "tv")
    theta = deconvolve(case.observed, "gaussian", "tv", "periodic", SUPPORT, noise="white").theta
    posterior = Posterior(model, observe(case.observed), model.parameters(theta, case.sigma2, TRUE_ALPHA["gaussian"]))
    samplers = {"myula": myula(), "skrock": skrock(), "whitened": whitened()}
    samplers |= {"latent_myula": latent_myula(case.sigma2), "latent_skrock": latent_skrock(case.sigma2)}
    steps = options.size(STEPS[name], 100)
    chain = partial(summarise, jax.random.key(0), samplers[name], samples=steps, burn_in=steps // 10, statistic=_probes)
    compiled = jax.jit(chain).lower(posterior).compile()
    started = time.perf_counter()
    summary = jax.block_until_ready(compiled(posterior))
    per_step = (time.perf_counter() - started) / (steps + steps // 10)
    worth = np.asarray(jax.vmap(effective_sample_size, 1)(summary.trace)) / steps
    return {
        "sampler": name,
        "ms_per_step": 1e3 * per_step,
        "steps_per_effective_sample": 1 / np.median(worth),
        "effective_samples_per_second": np.median(worth) / per_step,
        "slowest_pixel_per_second": worth.min() / per_step,
        "mean_std": float(summary.std.mean()),
    }


def run(options: Options) -> None:
    names = options.size(list(SAMPLERS), ["latent_skrock"])
    rows = [remembered(options, f"gaussian-{name}", _gaussian, name, options.size(40_000, 200)) for name in names]
    write_table(options.out / "samplers_gaussian.csv", rows)
    rows = [remembered(options, f"efficiency-{name}", _efficiency, options, name) for name in names]
    write_table(options.out / "samplers.csv", rows)
