"""Estimate a volume's blur and the weights of its prior, with the SAPG loop."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from sapg_jax.inference.estimator import RunState
from sapg_jax.inference.laplace import laplace_algorithm
from sapg_jax.inference.loop import Problem, Status
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.volume import known
from sapg_jax.model.posterior import Box, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.volumes.counts import Counts
from sapg_jax.pipeline.volumes.request import VolumeRequest
from sapg_jax.pipeline.volumes.restoration import observation_of, volume_model
from sapg_jax.restorers.fluorescence import outcome

UPDATES, UPDATES_OF_THETA = 60, 24
"""The most that are made, with a blur to find and without. Half as many are usual."""
FIRST_THETA, THETA_RANGE = (0.2, 0.05), (1e-7, 1e4)
"""For a volume whose mean is one count. θ goes as one over the light."""


class Outcome(NamedTuple):
    """The end of a run, in counts: the estimates, the iterates, and the restored frame with what it predicts."""

    theta: np.ndarray
    alpha: np.ndarray
    kernel: np.ndarray
    theta_trace: np.ndarray
    alpha_trace: np.ndarray
    steps: np.ndarray
    status: np.ndarray
    image: np.ndarray
    predicted: np.ndarray

    @property
    def converged(self) -> bool:
        return bool(self.status == Status.CONVERGED)


@Program
def _outcome(problem: Problem, run: RunState) -> Outcome:
    found, state, names = run.estimate, run.state, len(problem.model.blur.names)
    traces = run.iterates.theta, run.iterates.alpha[:, :names]
    frames = outcome(state.chain, problem.posterior(found))
    parts = found.theta, found.alpha[:names], problem.model.kernel(found), *traces, state.step, state.status, *frames
    return Outcome._make(map(jnp.asarray, parts))


def _chosen(usual: np.ndarray, *choices: np.ndarray | None) -> np.ndarray:
    """Replace the usual values by each choice in turn, where that is given and is not NaN."""
    for choice in choices:
        usual = usual if choice is None else np.where(np.isnan(choice), usual, choice)
    return usual


def alpha_limits(request: VolumeRequest) -> np.ndarray:
    """Give the lowest and the highest α, as two rows: the family's, then the user's."""
    wanted, blur = request.common.model, request.blur
    if not blur.family.estimated:
        return np.stack([blur.start] * 2)
    return _chosen(np.array(blur.family.box(1)), wanted.bounds.get("alpha"), wanted.fixed.get("alpha"))


def _theta_limits(request: VolumeRequest, counts: Counts, light: float) -> np.ndarray:
    wanted, limits = request.common.model, np.repeat(np.array(THETA_RANGE)[:, None] / light, 2, axis=1)
    limits[:, 0] = counts.unit * _chosen(
        limits[:, 0] / counts.unit, wanted.bounds.get("theta"), wanted.fixed.get("theta")
    )
    if request.axial_weight:
        limits[:, 1] = request.axial_weight * limits[:, 0]
    return limits


@lru_cache(maxsize=16)
def _within(family: BlurFamily, lower: tuple[float, ...], upper: tuple[float, ...]) -> BlurFamily:
    """Give the family these limits, so that its Newton steps leave out what is held."""
    return replace(family, box=lambda _: (lower, upper))


def fit_volume(volume: Picture, counts: Counts, boundary: str, request: VolumeRequest, runner: Runner) -> Outcome:
    """Run the loop on a volume, or on a part of a large one."""
    wanted, (family, shape, alpha, search), limits = request.common.model, request.blur, alpha_limits(request)
    if search and not np.array_equal(*limits):
        limits = np.stack([np.clip(search(counts.of(volume)[0]), *limits)] * 2)
    held, fixed = np.array_equal(*limits), limits[0]
    if held and family.estimated:
        model = volume_model(family)
        kernel = np.ravel(compiled.kernel(model, as_parameters(model, (1, 1, fixed, 0))))
        family, alpha, limits = known(shape), kernel, np.stack([kernel] * 2)
    elif not held:
        family, alpha = _within(family, *map(tuple, limits.tolist())), _chosen(alpha, wanted.start.get("alpha"))
    model = volume_model(family)
    light = max((float(np.mean(volume.values, where=~volume.missing, dtype=float)) - counts.base) / counts.unit, 1.0)
    theta = np.array(FIRST_THETA) / light
    if "theta" in wanted.start:
        theta *= counts.unit * wanted.start["theta"] / theta[0]

    def parameters(theta: np.ndarray, alpha: np.ndarray) -> Parameters:
        return as_parameters(model, (theta, counts.dark, alpha, (counts.slope, counts.knee)))

    box = Box(*map(parameters, _theta_limits(request, counts, light), limits))
    problem, start = Problem(model, observation_of(volume, counts, shape, boundary), box), parameters(theta, alpha)
    algorithm = laplace_algorithm(runner.method.max_iterations or (UPDATES_OF_THETA if held else UPDATES))
    # The three programs compile side by side.
    state = compiled.begin.prepare(np.uint32(0), algorithm, problem, start)
    compiled.advance.prepare(np.uint32(0), algorithm, problem, state, np.int32(0))
    _outcome.prepare(problem, state)
    found = runner.follow(algorithm, problem, start, lambda run: _outcome(problem, run))
    made = min(int(found.steps), algorithm.iterations)
    found = found._replace(theta_trace=found.theta_trace[:made], alpha_trace=found.alpha_trace[:made])
    if held and request.blur.family.estimated:
        return found._replace(alpha=fixed, alpha_trace=np.tile(fixed, (made, 1)))
    return found
