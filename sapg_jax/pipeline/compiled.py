"""The pure core, compiled. The shell calls JAX only through these, so nothing is compiled twice.

The costly ones take an `Observation`, whose frame is rounded up: images of similar sizes share their code.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from sapg_jax.inference import estimator
from sapg_jax.inference.edges import bound, free, spectral_zeros, view
from sapg_jax.inference.evidence import Ratio, integrate
from sapg_jax.inference.loop import Algorithm, Problem
from sapg_jax.inference.periodogram import Periodogram, periodogram
from sapg_jax.inference.search import SpectralFit, search
from sapg_jax.model import boundary
from sapg_jax.model.fourier import midpoints
from sapg_jax.model.posterior import Box, Model, Observation, Parameters, Posterior
from sapg_jax.model.priors import filter
from sapg_jax.pipeline.programs import Program
from sapg_jax.restorers.restorer import Restorer


def working_type() -> np.dtype:
    """Give float32, or float64 if the user has enabled it."""
    return np.dtype(np.float64 if jax.enable_x64.value else np.float32)


def as_parameters(model: Model, values: Any) -> Parameters:
    """Do what `Model.parameters` does, in NumPy: each operation in JAX would be compiled by itself."""
    theta, sigma2, alpha, beta = (np.asarray(value, dtype=working_type()) for value in values)
    shaped: Any = (
        np.resize(theta, model.prior.theta_shape),
        sigma2,
        alpha.ravel(),
        np.resize(beta, model.prior.filter_terms + model.noise.terms),
    )
    return Parameters(*shaped)


def _key(seed: ArrayLike) -> Array:
    return jax.random.key(seed, impl="threefry2x32")


observe = Program(boundary.framed)
conclude = Program(estimator.conclude)
kernel = Program(Model.kernel)
edge_views = Program(view.views_of)
edge_bound = Program(bound.edge_bound)
zero_scores = Program(spectral_zeros.zero_scores)
search_kernel = Program(free.search_kernel)


@Program
def observe_in_frame(image: Array, side: int, weight: Array | None) -> Observation:
    return boundary.in_frame(image, (side, side), weight)


@Program
def mean_periodogram(regions: Array, cells: int, edge: str) -> Periodogram:
    each = jax.vmap(lambda region: periodogram(region, cells, edge))(regions)
    return Periodogram(jnp.mean(each.power, axis=0), jnp.sum(each.pixels))


@Program
def filter_basis(cells: int) -> Array:
    return jnp.stack(filter.basis(midpoints(cells), filter.TERMS))


@Program
def find_start(model: Model, spectrum: Periodogram, box: Box) -> tuple[SpectralFit, Array, Array]:
    start, signal = search(model, spectrum, box)
    return start, model.kernel(start.parameters), signal


@Program
def kernels(model: Model, alphas: Array) -> Array:
    return jax.vmap(lambda alpha: model.blur.kernel(alpha, model.support))(alphas)


@Program
def fit_to_edges(model: Model, half: view.View, start: Array, limits: tuple[Array, Array], tolerance: Array) -> Array:
    def kernel_of(alpha: Array) -> Array:
        return view.halved_kernel(model.blur.kernel(alpha, model.support))

    return bound.fit_to_edges(half, kernel_of, start, limits, tolerance)


@Program
def begin(seed: ArrayLike, algorithm: Algorithm, problem: Problem, start: Parameters) -> estimator.RunState:
    return estimator.begin(_key(seed), algorithm, problem, start)


@partial(Program, long_running=True)
def advance(
    seed: ArrayLike, algorithm: Algorithm, problem: Problem, run: estimator.RunState, until: ArrayLike
) -> estimator.RunState:
    return estimator.advance(_key(seed), algorithm, problem, run, until)


@partial(Program, long_running=True)
def evidence_ratio(
    seed: ArrayLike,
    model: Model,
    observation: Observation,
    ends: tuple[Parameters, Parameters],
    nodes: ArrayLike,
) -> Ratio:
    return integrate(_key(seed), model, observation, ends, nodes)


@Program
def background(restorer: Restorer, image: Array) -> Array:
    assert restorer.background is not None
    return restorer.background(image)


@Program
def restoration(restorer: Restorer, posterior: Posterior, iterations: Any = None) -> tuple[Array, Array]:
    return restorer.solve(posterior, iterations)


@partial(Program, long_running=True)
def refinement(restorer: Restorer, posterior: Posterior, frame: Array, guide: Array) -> tuple[Array, Array, Any]:
    assert restorer.refine is not None
    refined, std = restorer.refine(posterior, frame, guide)
    return refined, posterior.operator().apply(refined), std


@partial(Program, long_running=True)
def pixel_std(seed: ArrayLike, restorer: Restorer, posterior: Posterior) -> Array:
    return restorer.spread(_key(seed), posterior)
