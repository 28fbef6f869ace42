"""Bring the edges and the spectrum together: fit as usual, or hold the kernel that the edges chose."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sapg_jax.model.blurs.builtin import DISC, FREE, GAUSSIAN, MOTION, NO_BLUR
from sapg_jax.model.blurs.soft_disc import SOFT_DISC
from sapg_jax.model.posterior import Box
from sapg_jax.pipeline.fitting.edges.candidates import Candidate, scored
from sapg_jax.pipeline.fitting.edges.verdict import SHARP_GAIN, SHARP_PEAK, Verdict, is_wide, lead, weigh
from sapg_jax.pipeline.fitting.edges.window import Window, take_window
from sapg_jax.pipeline.fitting.edges.wrong_family import look_for_rivals
from sapg_jax.pipeline.fitting.family import Run
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.picture import PictureFit
from sapg_jax.pipeline.kernels import known_family, resized, support_for
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.runner import Runner
from sapg_jax.result.result import Evidence
from sapg_jax.result.warnings import CodedWarning

SMALLEST_SIDE = 96
"""A smaller picture has too few edges to overrule its spectrum."""
OVERRULING_LEAD = 0.015
"""In nats a pixel. Where the two agree more nearly, SAPG's estimate is the more precise."""
MISFIT = 1e-3
"""A kernel from edges is never exact, so the noise is taken to be at least this share of the picture's variance."""
HELD = "the blur was found from the image's edges, and then held"
UNCONFIRMED = CodedWarning(
    "unconfirmed-kernel",
    "the spectrum does not confirm the blur that the edges suggest, so some of it may be the scene's own softness: "
    "compare the result with the input",
)

FitAs = Callable[[ModelRequest], PictureFit]


def _is_ours(patch: Patch, wanted: ModelRequest, runner: Runner) -> bool:
    """Tell whether the picture has edges, and the user has left its blur to the fast method."""
    guided = runner.method.paper or wanted.selection != "evidence" or wanted.guides("alpha")
    return not (guided or patch.scene.compact) and min(patch.regions.shape[1:]) >= SMALLEST_SIDE


def _for_spectrum(wanted: ModelRequest) -> ModelRequest:
    """Leave out the families whose shape a spectrum cannot show, unless there are no others."""
    families = tuple(family for family in wanted.families if family is not FREE)
    return replace(wanted, families=tuple(family for family in families if family is not SOFT_DISC) or families)


def _alpha(candidate: Candidate) -> np.ndarray:
    return candidate.family.canonical(candidate.alpha) if candidate.family.canonical else candidate.alpha


def _with_standing(fit: PictureFit, verdict: Verdict, window: Window) -> PictureFit:
    """Record how each candidate stood against the favourite."""
    if len(verdict.field) < 2:
        return fit
    best, pixels = verdict.best, window.half.image.size
    ranked = sorted(verdict.field, key=lambda each: (each is not best, -each.score))
    evidence = tuple(
        Evidence(
            each.family.name, tuple(_alpha(each).tolist()), float(each.score - best.score) * pixels, 0.0, None, False
        )
        for each in ranked
    )
    return fit._replace(choice=fit.choice._replace(evidence=evidence))


def _named(fit: Run, candidate: Candidate) -> Run:
    """Give a fit under a known kernel the family and the parameters that the kernel came from."""
    alpha, estimate = _alpha(candidate), fit.estimate
    estimate = estimate._replace(
        parameters=estimate.parameters._replace(alpha=alpha),
        standard_errors=estimate.standard_errors._replace(alpha=np.zeros_like(alpha)),
        trace=estimate.trace._replace(alpha=np.tile(alpha, (len(estimate.trace.alpha), 1))),
    )
    box = Box(*(end._replace(alpha=alpha) for end in fit.box))
    return fit._replace(model=replace(fit.model, blur=candidate.family), box=box, estimate=estimate)


def _held(verdict: Verdict, wanted: ModelRequest, fit_as: FitAs) -> PictureFit:
    """Fit the noise and the prior under the favourite's kernel, as under one that the user gave."""
    best = verdict.best
    if best.family is NO_BLUR:
        return fit_as(replace(wanted, families=(NO_BLUR,)))
    kernel = resized(best.kernel.astype(float), wanted.support or support_for(best.kernel, len(best.kernel)))
    kernel /= kernel.sum()
    remarks = (*wanted.remarks, HELD, *[UNCONFIRMED] * (not verdict.confirmed))
    known = replace(wanted, families=(known_family(kernel),), kernel=kernel, support=len(kernel))
    fit = fit_as(replace(known, remarks=remarks, kernel_misfit=MISFIT))
    return fit._replace(choice=fit.choice._replace(fit=_named(fit.choice.fit, best)))


def _lead(best: Candidate, fit: PictureFit, window: Window) -> float:
    """Give the nats a pixel by which the edges' favourite beats the kernel that SAPG found."""
    found = fit.choice.fit
    return lead(best, scored(found.model.blur, (), found.kernel, window))


def _decide(window: Window, wanted: ModelRequest, fit_as: FitAs) -> PictureFit:
    """Take the edges' favourite, unless SAPG finds a member of some family that explains the picture as well."""
    verdict = weigh(window, wanted.families)
    best = verdict.best
    if not verdict.settled:
        fit = fit_as(_for_spectrum(wanted))
        # Within one family, the spectrum measures a narrow blur better than the edges do, if it shows one at all.
        alone = wanted.families in ((DISC,), (MOTION,))
        if alone and not is_wide(best) and fit.choice.fit.kernel.max() < SHARP_PEAK:
            return fit
        # A narrow blur that the spectrum did not show may be the scene's own softness.
        doubtful = len(wanted.families) > 1 and not is_wide(best)
        if _lead(best, fit, window) < (SHARP_GAIN if doubtful else OVERRULING_LEAD):
            return fit
        verdict = verdict._replace(confirmed=is_wide(best))
    elif best.family in (DISC, MOTION):
        fit = fit_as(replace(wanted, families=(best.family,)))
        if _lead(best, fit, window) < OVERRULING_LEAD:
            refined = best._replace(alpha=np.asarray(fit.choice.fit.estimate.parameters.alpha, float))
            field = [refined if each is best else each for each in verdict.field]
            return _with_standing(fit, verdict._replace(best=refined, field=field), window)
    return _with_standing(_held(verdict, wanted, fit_as), verdict, window)


def fit_with_edges(patch: Patch, wanted: ModelRequest, runner: Runner, fit_as: FitAs) -> PictureFit:
    """Estimate the blur of the leading `patch`. ``fit_as(request)`` fits the whole picture by SAPG."""
    families, ours = set(wanted.families), _is_ours(patch, wanted, runner)
    # A picture that wraps around was simulated, and its spectrum is all that a symmetric family needs.
    real = ours and patch.boundary == "open"
    if families == {FREE} or (ours and families & {FREE, SOFT_DISC}) or (real and families & {DISC, MOTION}):
        runner.report("studying the edges", 0, 1)
        return _decide(take_window(patch, wanted.support), wanted, fit_as)
    if not (real and families == {GAUSSIAN}):
        return fit_as(_for_spectrum(wanted))
    about_gaussian = look_for_rivals(patch)
    fit = fit_as(wanted)
    return fit._replace(
        choice=fit.choice._replace(warnings=fit.choice.warnings + about_gaussian(fit.choice.fit.kernel))
    )
