"""Estimate one family's parameters on one patch: search, pick a support, and run the loop."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from sapg_jax.inference.algorithms import PUBLISHED_ALPHA, PUBLISHED_SUPPORT, paper_setup
from sapg_jax.inference.estimator import Estimate
from sapg_jax.inference.loop import Problem, Status
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.plain import MEMBERS
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.proposal import Proposal, largest_support, limits, overridden, propose
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, rim, support_for
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.runner import Runner, kernel_at
from sapg_jax.pipeline.sharing import USUAL, margin_for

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
    """Start compiling a run."""
    runner.prepare(Problem(model, patch.observation(model.support), limits(model, patch, wanted)))


def prepare_usual(patch: Patch, wanted: ModelRequest, runner: Runner) -> None:
    """Start compiling a run before its support is known, if the usual ones share their code."""
    family = wanted.families[0]
    support = wanted.support or family.support
    if support or (family in MEMBERS and margin_for(1, patch.noise, patch.regions.shape[1:]) == USUAL):
        prepare(patch.model(family, support or USUAL), patch, wanted, runner)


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
    parameters, kernel = box.lower, kernel_at(model, box.lower)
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
