"""The steps that take one picture or volume to its result, whatever it shows."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from sapg_jax.model.blurs.builtin import NO_BLUR
from sapg_jax.pipeline.checks import about_field, about_pixels
from sapg_jax.pipeline.fit import Blur, Fit, Task
from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.pipeline.prepare.picture import BlankPicture, Picture, result_type
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.presets import choose_preset
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.threads import Threads
from sapg_jax.pipeline.tiles import Restored, in_tiles
from sapg_jax.result.result import Result
from sapg_jax.result.warnings import CodedWarning

CAUSES = ("wrong-family", "not-converged")
"""These warnings explain the others, so they are read first."""


def run(given: Picture, request: Request, runner: Runner) -> Result:
    """Estimate the blur and the noise of one image, whose channels share a blur, and restore it."""
    preset = choose_preset(given, request)
    threaded = preset.threaded and runner.executor is None and not runner.one_thread
    with Threads() if threaded else nullcontext(runner.executor) as executor:
        fit = preset.estimate(preset.prepare(given, request, preset.compact), runner)
        picture, plan, report = fit.task.picture, preset.plan(fit), partial(runner.report, "restoring")
        restored = in_tiles(plan.restore, picture, plan.tiling, request.boundary, executor, report)
        fit = preset.review(fit.remarking(plan.notes), restored)
    pixels = *fit.task.defects.notes, *about_pixels(picture, preset.compact)
    remarks = *about_field(fit.blur.field), *preset.remarks, *pixels, *fit.remarks
    return _assemble(replace(fit, remarks=remarks), restored)


def unchanged(given: Picture, request: Request, reason: BlankPicture) -> Result:
    """Stand in for the result of an image that cannot be deconvolved, such as a blank plane of a stack."""
    image, axes = given.values.astype(result_type(given.values)), given.values.ndim - 1
    fit = Fit(
        task=Task(given, given, Defects(), request),
        blur=Blur(kernel=np.ones((1,) * axes), fwhm=(0.0,) * axes, family=NO_BLUR),
        sigma2=0.0,
        theta=0.0,
        converged=False,
        remarks=(CodedWarning("left-unchanged", f"it was left unchanged, because {reason}"),),
        state=None,
    )
    std = np.full_like(image, np.nan) if request.std else None
    return _assemble(fit, Restored(image, np.zeros_like(image), std).of(given))


def _assemble(fit: Fit, restored: Restored) -> Result:
    blur, steps = fit.blur, len(fit.blur.trace)
    constant = {"theta": fit.theta, "sigma2": fit.sigma2, "beta": fit.beta}
    trace = {name: np.full((steps, *np.shape(value)), value) for name, value in constant.items()}
    warnings = [remark for remark in fit.remarks if isinstance(remark, CodedWarning)]
    warnings.sort(key=lambda warning: (*CAUSES, warning.code).index(warning.code))
    return Result(
        image=restored.image,
        residual=restored.residual,
        std=restored.std,
        observed=fit.task.given.values,
        missing=fit.task.picture.missing,
        kernel=blur.kernel,
        blur=blur.family.name,
        alpha=blur.alpha,
        alpha_names=blur.family.names,
        fwhm=blur.fwhm,
        evidence=blur.evidence,
        _field=blur.field,
        sigma2=fit.sigma2,
        theta=fit.theta,
        beta=fit.beta,
        noise=fit.noise,
        standard_errors={name: float(error) for name, error in (blur.errors | fit.errors).items() if error > 0},
        converged=fit.converged,
        trace=trace | fit.trace | {"alpha": blur.trace},
        warnings=[*warnings],
        notes=[remark for remark in fit.remarks if not isinstance(remark, CodedWarning)],
        settings=fit.settings,
    )
