"""The steps that take a sky to its result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sapg_jax.model.priors.builtin import POINTS
from sapg_jax.pipeline.checks import about_pixels
from sapg_jax.pipeline.fitting.noise import with_saved_noise
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.kernels import SUPPORTS
from sapg_jax.pipeline.layouts import choose_layout
from sapg_jax.pipeline.prepare.defects import Defects, without_defects
from sapg_jax.pipeline.prepare.given_kernel import fit_to_shape
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.sky.blur import held_blur
from sapg_jax.pipeline.sky.fit import SkyFit, fit_sky
from sapg_jax.pipeline.sky.noise_found import describe_noise
from sapg_jax.pipeline.sky.outliers import with_outliers
from sapg_jax.pipeline.sky.recognise import sight_stars
from sapg_jax.pipeline.sky.remarks import NO_STARS, NOT_A_SKY, sky_doubts, sky_notes
from sapg_jax.pipeline.sky.restoration import RestoredSky, restore_sky
from sapg_jax.result.doubts import Doubt
from sapg_jax.result.result import Result
from sapg_jax.sky.census import Sources
from sapg_jax.sky.profile import Profile

STARLIKE = 0.5
"""A given kernel that a Moffat profile misses by more than this share, such as a curved streak, has no core."""


def _assemble(picture: Picture, fit: SkyFit, restored: RestoredSky, defects: Defects, request: Request) -> Result:
    blur, remarks, steps = fit.blur, request.model.remarks, len(fit.blur.trace)
    pixel_warnings, pixel_notes = about_pixels(picture, compact=True)
    sigma2, noise = describe_noise(picture, restored.residual, fit, defects, request)
    constant = {"theta": np.full(steps, fit.theta), "sigma2": np.full(steps, sigma2)}
    return Result(
        **restored._asdict(),
        kernel=blur.kernel,
        blur=blur.family.name,
        alpha=blur.alpha,
        alpha_names=blur.family.names,
        fwhm=blur.fwhm,
        sigma2=sigma2,
        theta=fit.theta,
        beta=np.zeros(0),
        standard_errors=blur.errors,
        converged=blur.converged,
        warnings=[*sky_doubts(fit, request), *(one for one in remarks if isinstance(one, Doubt)), *pixel_warnings],
        notes=[
            *sky_notes(fit, request),
            *defects.notes,
            *(one for one in remarks if not isinstance(one, Doubt)),
            *pixel_notes,
        ],
        trace=constant | {"alpha": blur.trace, "beta": np.zeros((steps, 0))},
        evidence=blur.evidence,
        observed=picture.values,
        missing=picture.missing,
        noise=noise,
        settings={"prior": POINTS.name} | ({"blur": "auto"} if request.model.unnamed else {}),
    )


def deconvolve_sky(given: Picture, stars: Sources | None, request: Request, runner: Runner, executor: Any) -> Result:
    """Measure the blur on a picture's stars, and restore its points and its extended light."""
    search = request.noise.name != "white"
    picture, defects = without_defects(given, request.reading.saturation, search=search, compact_sources=True)
    require_content(picture)
    request = replace(request, model=fit_to_shape(with_saved_noise(request.model, request.noise), picture.values.shape))
    runner.report("estimating (stars)", 0, 1)
    fit = fit_sky(picture, stars, request)
    runner.report("estimating (stars)", 1, 1)
    if search:
        picture, defects = with_outliers(picture, defects, fit, request.reading)
    layout = choose_layout(picture, request.boundary, request.tile, executor, partial(runner.report, "restoring"))
    restored = layout.apply(partial(restore_sky, fit, request.reading, request.std), picture, len(fit.blur.kernel))
    return _assemble(picture._replace(values=given.values), fit, restored, defects, request)


def sky_or(
    otherwise: Callable[[Picture, Request, Runner, Any], Result],
    picture: Picture,
    request: Request,
    runner: Runner,
    executor: Any,
) -> Result:
    """Deconvolve a picture as a sky if it is one and the prior allows that, and `otherwise` if not."""
    asked, wanted = request.prior is POINTS, request.model
    sighting = sight_stars(picture, request.reading, asked)
    stars, seen = sighting and sighting.stars, bool(sighting and sighting.certain)
    if (asked or (seen and request.finds_sky)) and not request.method.paper and not request.varying:
        if wanted.holds_blur and Profile(held_blur(wanted, SUPPORTS[-1]).kernel).misfit < STARLIKE:
            return deconvolve_sky(picture, stars, request, runner, executor)
        if stars and not wanted.holds_blur:
            return deconvolve_sky(picture, stars, request, runner, executor)
    result = otherwise(picture, request, runner, executor)
    notes = [NO_STARS] * (asked and not request.method.paper)
    return replace(result, notes=notes + result.notes, warnings=result.warnings + [NOT_A_SKY] * (seen and not asked))
