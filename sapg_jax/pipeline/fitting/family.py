"""Estimate one family's parameters on one patch: search, pick a support, and run the loop."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from sapg_jax.inference.algorithms import PUBLISHED_ALPHA, PUBLISHED_SUPPORT, paper_setup
from sapg_jax.inference.estimator import Estimate
from sapg_jax.inference.loop import Problem, Status
from sapg_jax.model.blurs.builtin import KNOWN, KNOWN_SYMMETRIC
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.posterior import Box, Model, Parameters, Posterior
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.proposal import Proposal, largest_support, limits, overridden, prepare_search, propose
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, rim, support_for
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.runner import Runner

PAPER_LATITUDE = 4.0
"""Where the paper gives no box, its method keeps θ and σ² within this factor of the search's."""


class Run(NamedTuple):
    """A finished run, in working units and NumPy arrays. `abrupt` is as in `Proposal`."""

    model: Model
    box: Box
    estimate: Estimate
    abrupt: bool = False

    @property
    def kernel(self) -> np.ndarray:
        return np.asarray(self.estimate.kernel)


def _paper_problem(model: Model, patch: Patch, wanted: ModelRequest, found: Parameters) -> tuple[Parameters, Box]:
    """Take the published start and box where there are some, and otherwise stay near the search's result."""
    if model.blur in PUBLISHED_ALPHA and model.support == PUBLISHED_SUPPORT and model.prior.name == "tv":
        start, box = jax.device_get(paper_setup(model, patch.variance))
        return overridden(model, patch, start, wanted.start), limits(model, patch, wanted, box)
    ends = (
        end._replace(theta=found.theta * PAPER_LATITUDE**sign, sigma2=found.sigma2 * PAPER_LATITUDE**sign)
        for end, sign in zip(limits(model, patch, wanted), (-1, 1), strict=True)
    )
    return found, limits(model, patch, wanted, list(ends))


def prepare(model: Model, patch: Patch, wanted: ModelRequest, runner: Runner) -> None:
    """Start compiling a run and the restoration after it, side by side."""
    problem = Problem(model, patch.observation(model.support), limits(model, patch, wanted))
    runner.prepare(problem)
    if patch.restored_as_is:
        known = patch.model(KNOWN_SYMMETRIC if model.blur.symmetric else KNOWN, model.support)
        pixels = as_parameters(known, problem.box.lower._replace(alpha=np.zeros(model.support**2)))
        compiled.restoration.prepare(patch.scene.restorer, Posterior(known, problem.observation, pixels))


def refine(model: Model, start: Parameters, patch: Patch, wanted: ModelRequest, runner: Runner) -> Run:
    """Run SAPG from a start."""
    prepare(model, patch, wanted, runner)
    box = limits(model, patch, wanted)
    if runner.method.paper:
        start, box = _paper_problem(model, patch, wanted, start)
    problem = Problem(model, patch.observation(model.support), box)
    return Run(model, box, runner.run(problem, as_parameters(model, start)))


def _held(model: Model, box: Box) -> Run:
    """Give the fit in a box that holds every parameter."""
    parameters, kernel = box.lower, np.asarray(compiled.kernel(model, box.lower))
    errors, trace = (
        jax.tree.map(np.zeros_like, parameters),
        jax.tree.map(lambda leaf: leaf[None][:0], parameters),
    )
    outcome: Any = parameters, kernel, errors, np.int32(Status.CONVERGED), np.int32(0), trace
    return Run(model, box, Estimate(*outcome))


def fit_proposal(found: Proposal, patch: Patch, wanted: ModelRequest, runner: Runner) -> Run:
    """Run SAPG from the search's result. A support that is ours grows until it holds the blur."""
    model, start, largest = found.model, found.parameters, largest_support(patch)
    while True:
        fit = refine(model, start, patch, wanted, runner)._replace(abrupt=found.abrupt)
        if (
            wanted.support
            or model.blur.support
            or found.abrupt
            or rim(fit.kernel) < CUT_OFF_RIM
            or model.support >= largest
        ):
            return fit
        model, start = replace(model, support=support_for(fit.kernel, largest)), fit.estimate.parameters


def fit_family(family: BlurFamily, patch: Patch, wanted: ModelRequest, runner: Runner) -> Run:
    """Search, then run SAPG, unless there is nothing to estimate."""
    runner.report("searching", 0, 1)
    if given := wanted.support or family.support:
        model = patch.model(family, given)
        if all(map(np.array_equal, *(box := limits(model, patch, wanted)))):
            return _held(model, box)
        prepare(model, patch, wanted, runner)
    prepare_search(family, patch, wanted)
    return fit_proposal(propose(family, patch, wanted), patch, wanted, runner)


def fit_with_blur_of(lead: Run, patch: Patch, wanted: ModelRequest, runner: Runner) -> Run:
    """Fit the noise and the prior of another component, which shares the blur of the leading one."""
    held = {name: value for name, value in wanted.fixed.items() if name == "sigma2"}
    held["alpha"] = np.asarray(lead.estimate.parameters.alpha, dtype=float)
    bounds = {name: pair for name, pair in wanted.bounds.items() if name == "sigma2"}
    # Held in its box, the blur goes through code that the leading component has compiled already.
    support = lead.model.support if lead.abrupt else wanted.support
    wanted = replace(wanted, fixed=held, bounds=bounds, start={}, support=support)
    return refine(lead.model, propose(lead.model.blur, patch, wanted, cuts=False).parameters, patch, wanted, runner)
