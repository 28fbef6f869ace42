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
from sapg_jax.pipeline.layouts.field import field_layout
from sapg_jax.pipeline.prepare.defects import Defects, without_defects
from sapg_jax.pipeline.prepare.given_kernel import fit_to_shape
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import ModelRequest, Request
from sapg_jax.pipeline.sky.blur import held_blur
from sapg_jax.pipeline.sky.fit import SkyFit, fit_sky
from sapg_jax.pipeline.sky.lens import StarLens, find_lens
from sapg_jax.pipeline.sky.noise_found import describe_noise
from sapg_jax.pipeline.sky.outliers import with_outliers
from sapg_jax.pipeline.sky.recognise import Sighting, sight_stars, wide_census
from sapg_jax.pipeline.sky.remarks import NO_STARS, NOT_A_SKY, sky_doubts, sky_notes
from sapg_jax.pipeline.sky.restoration import ALIKE, RestoredSky, restore_sky, restore_varying_sky
from sapg_jax.pipeline.varying.finding import UNIFORM, Found
from sapg_jax.pipeline.varying.planning import with_field
from sapg_jax.pipeline.varying.variation import WORTHWHILE
from sapg_jax.result.doubts import Doubt
from sapg_jax.result.result import Result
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


def _lens(picture: Picture, sighting: Sighting | None, request: Request) -> StarLens | None:
    """Find how the stars change across the sky. Unless that was asked for, the census at hand must do."""
    if sighting is None:
        return None
    census = (request.varying and wide_census(picture, request.reading)) or sighting.sources
    lens = find_lens(census, sighting.stars, picture.values.shape[:2])
    return lens if lens and lens.variation.exceeds(WORTHWHILE) else None


def _restore(picture: Picture, fit: SkyFit, request: Request, runner: Runner, executor: Any) -> RestoredSky:
    report = partial(runner.report, "restoring")
    if fit.field is None:
        layout, restore = choose_layout(picture, request.boundary, request.tile, executor, report), restore_sky
    else:
        layout = field_layout(fit.field, np.s_[:, :], request.tile, executor, report, ALIKE)
        restore = restore_varying_sky
    recipe = partial(restore, fit._replace(field=None), request.reading, request.std)
    return layout.apply(recipe, picture, len(fit.blur.kernel))


def deconvolve_sky(
    given: Picture, sighting: Sighting | None, request: Request, runner: Runner, executor: Any
) -> Result:
    """Measure the blur on a picture's stars, and restore its points and its extended light."""
    search = request.noise.name != "white"
    picture, defects = without_defects(given, request.reading.saturation, search=search, compact_sources=True)
    require_content(picture)
    request = replace(request, model=fit_to_shape(with_saved_noise(request.model, request.noise), picture.values.shape))
    runner.report("estimating (stars)", 0, 1)
    lens = _lens(given, sighting, request)
    fit = fit_sky(picture, sighting and sighting.stars, lens if request.varying else None, request)
    runner.report("estimating (stars)", 1, 1)
    if search:
        picture, defects = with_outliers(picture, defects, fit, request.reading)
    restored = _restore(picture, fit, request, runner, executor)
    result = _assemble(picture._replace(values=given.values), fit, restored, defects, request)
    if fit.field is not None:
        return with_field(result, Found(fit.field, fit.blur.family, fit.blur.alpha))
    if request.varying:
        return replace(result, notes=[UNIFORM, *result.notes])
    return replace(result, warnings=result.warnings + (lens.variation.doubts() if lens else []))


def _is_starlike(wanted: ModelRequest) -> bool:
    """Tell whether the blur that the user knows has a core. A grid is judged in its middle and at its widest."""
    kernels = [held_blur(wanted, SUPPORTS[-1]).kernel, *([wanted.field.middle((1, 1))] if wanted.field else [])]
    return all(Profile(kernel).misfit < STARLIKE for kernel in kernels)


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
    seen = bool(sighting and sighting.certain)
    allowed = (asked or (seen and request.finds_sky)) and not request.method.paper
    if allowed and (_is_starlike(wanted) if wanted.holds_blur else sighting):
        return deconvolve_sky(picture, sighting, request, runner, executor)
    result = otherwise(picture, request, runner, executor)
    notes = [NO_STARS] * (asked and not request.method.paper)
    return replace(result, notes=notes + result.notes, warnings=result.warnings + [NOT_A_SKY] * (seen and not asked))
