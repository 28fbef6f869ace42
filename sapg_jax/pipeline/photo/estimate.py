"""Estimate the blur, the noise and the prior's weight of a picture by SAPG and its edges."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sapg_jax.model.blurs.builtin import FREE, GAUSSIAN
from sapg_jax.model.noise.tabulated import CELLS, GRID
from sapg_jax.pipeline.checks import about_photons
from sapg_jax.pipeline.fit import Blur, Fit, Task
from sapg_jax.pipeline.fitting.edges.curve import in_likelier_light
from sapg_jax.pipeline.fitting.edges.decision import fit_again, fit_with_edges
from sapg_jax.pipeline.fitting.edges.window import NEARLY_FULL
from sapg_jax.pipeline.fitting.error_budget import compression_gain, compression_power, with_error_budget
from sapg_jax.pipeline.fitting.fitter import Fitter
from sapg_jax.pipeline.fitting.kernel_error import no_wider_than_blur
from sapg_jax.pipeline.fitting.noise_spectrum import own_noise
from sapg_jax.pipeline.fitting.patch import BLOCK_SIDE, informative_regions, take_patches
from sapg_jax.pipeline.fitting.picture import PictureFit, with_colours
from sapg_jax.pipeline.fitting.scene import Scene, choose_scene
from sapg_jax.pipeline.fitting.surroundings import surroundings_of
from sapg_jax.pipeline.kernels import SHARP_PEAK, fwhm, known_family
from sapg_jax.pipeline.photo.blocks import block_frame
from sapg_jax.pipeline.photo.error_bars import blur_errors
from sapg_jax.pipeline.photo.patterns import about_pattern
from sapg_jax.pipeline.photo.restoration import make_recipe, prepare_blocks, too_inexact
from sapg_jax.pipeline.prepare.defects import Defects, with_lines_kept
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import ModelRequest, Request, unused
from sapg_jax.pipeline.prepare.units import choose_units
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.threads import beside
from sapg_jax.pipeline.varying.finding import Found, about_variation, find_field
from sapg_jax.pipeline.varying.tiles import typical_region
from sapg_jax.restorers.choice import choose_restorer
from sapg_jax.result.noise import NoiseEstimate
from sapg_jax.result.warnings import CodedWarning

MISFIT = 4e-4
"""The least noise under a field of discs, as a share of the picture's variance. Their sizes' error is added to it."""
BY_LIKELIHOOD = unused("the selection 'residual'", "a varying blur's family is chosen by its likelihood")
TAKEN_AS_WHITE = "the noise was taken to be white, as the selection 'residual' needs"


FitBlur = Callable[[Fitter, ModelRequest], PictureFit]


class PhotoState(NamedTuple):
    """The fit of each component, and what else the restoration and its review need.

    `size_error` is the relative uncertainty of the sizes of a field's kernels. `looks` gives the warnings that need
    no restoration, and so are worked out beside it.
    """

    components: PictureFit
    in_blocks: bool
    size_error: float
    looks: Future


def _goes_in_blocks(picture: Picture, scene: Scene, request: Request, runner: Runner) -> bool:
    """Tell whether a picture may be cut into blocks of fixed shapes. The paper's model takes it as it is.

    Beside the search for a free kernel, it costs little to pad a smaller picture to a block.
    """
    as_it_is = request.noise.name == "white" or request.boundary != "open" or request.method.paper
    least = NEARLY_FULL if FREE in request.model.families and runner.is_current else BLOCK_SIDE
    return not (as_it_is or scene.compact or request.model.field) and min(picture.values.shape[:2]) >= least


def _finds_noise(task: Task) -> bool:
    return task.request.seeks_noise and task.picture.noise_map is None and not _by_residual(task.request)


def _fit_in(
    task: Task,
    parts: list[Picture],
    scene: Scene,
    runner: Runner,
    compressed: np.ndarray,
    fit_blur: FitBlur,
    white: float | None,
    earlier: PictureFit | None,
) -> PictureFit:
    """Fit some parts of the picture in its own values, or in linear light if the level of `white` is given."""
    picture, request = task.picture, task.request
    wanted, units = request.model, choose_units(parts, scene.prior, scene.centred, white)
    boundary, in_block = (
        request.boundary if parts[0] is picture else "open",
        _goes_in_blocks(picture, scene, request, runner),
    )
    cut = partial(take_patches, parts, scene, boundary, in_block=in_block, own_frames=not runner.is_current)
    hints, error = request.noise if _finds_noise(task) else None, compressed.mean() * compression_gain(picture, units)
    fitter = Fitter(parts, units, cut, runner, hints, float(error), partial(surroundings_of, picture, request))
    wanted = wanted if hints is None else no_wider_than_blur(fitter.lead, wanted)
    if earlier is not None and runner.is_current:
        return fit_again(fitter, wanted, earlier)
    fit = fit_blur(fitter, wanted)
    if in_block and not request.tile:
        recipe = make_recipe(fit._replace(patches={units.active[0]: fit.lead}), request)[0]
        prepare_blocks(recipe.restorer, scene.prior, block_frame(picture.values.shape, len(recipe.kernel)))
    return fit


def _by_residual(request: Request) -> bool:
    """Tell whether the paper's rule for choosing a family is what makes the noise white."""
    return request.model.selection == "residual" and request.noise.name == "auto"


def _under_field(task: Task, found: Found) -> tuple[Task, list[Picture]]:
    """Give the task of fitting the noise and the prior under one kernel of a field, and the region that has it."""
    (region, kernel), wanted = typical_region(task.picture, found.field), task.request.model
    held = replace(
        wanted.without("alpha"),
        families=(known_family(kernel),),
        kernel=kernel,
        support=len(kernel),
        selection="evidence",
        field=found.field,
        kernel_misfit=MISFIT * bool(found.size_error),
        remarks=(*wanted.remarks, *[BY_LIKELIHOOD] * (wanted.selection == "residual")),
    )
    return task._replace(request=replace(task.request, model=held)), [task.picture.crop(region)]


def correlation(power: np.ndarray) -> tuple[float, float]:
    """Give the correlation between horizontal neighbours, and between vertical ones, for a spectrum on `GRID`."""
    across, down = power.sum(axis=0) @ np.cos(GRID.columns), power.sum(axis=1) @ np.cos(GRID.rows)
    return float(across / power.sum()), float(down / power.sum())


def _noise(fit: PictureFit, defects: Defects) -> tuple[NoiseEstimate, list[str]]:
    """Give the record of the leading component's noise, and a note for each way in which it is not white."""
    model, parameters, lead = fit.choice.fit.model, fit.choice.fit.estimate.parameters, fit.units.active[0]
    noise, notes = NoiseEstimate(banding=defects.banding, outliers=defects.outliers), {}
    power = own_noise(model, parameters, fit.lead.dither, CELLS)
    if model.noise.terms:
        across, down = correlation(power)
        noise = replace(noise, correlation=(across, down), colour=tuple(model.split_beta(parameters)[1].tolist()))
        notes["coloured"] = (
            f"the noise is not white, as after resampling, denoising or compression: its correlation between "
            f"neighbours is {across:.2f} across and {down:.2f} down"
        )
    if defects.compression:
        noise = replace(noise, jpeg_quality=defects.compression.quality)
        was = "was allowed for" if lead in fit.noise_spectra else "was not added to the noise"
        notes["jpeg"] = f"the error of JPEG compression, at a quality of about {noise.jpeg_quality}, {was}"
    if photons := fit.units.photons:
        noise = replace(noise, gain=photons.gain, offset=photons.offset, read_noise=photons.read_noise)
        (notes["photon"],) = about_photons(photons.gain)
    if lead in fit.noise_spectra:
        added = float(np.mean(fit.noise_spectra[lead] - power))
        noise = replace(noise, kernel_error=max(added, 0.0) / fit.variance(lead))
    kinds = (*notes, *["banding"] * any(defects.banding))
    return replace(noise, kinds=kinds or ("white",)), [*notes.values()]


def _in_units(fit: PictureFit, parameters: Any, rows: Any = ()) -> dict[str, np.ndarray]:
    """Give parameters of the leading component in the user's units, with the noise level of all the components."""
    model, found = fit.choice.fit.model, fit.choice.fit.estimate.parameters
    units = fit.lead.units(model)._replace(sigma2=fit.sigma2 / float(found.sigma2))
    pairs = zip(parameters._fields, parameters, units, strict=True)
    values = {name: np.asarray(value[rows], dtype=float) * unit for name, value, unit in pairs}
    alpha, beta = values["alpha"][..., : len(model.blur.names)], values["beta"][..., : model.prior.filter_terms]
    return values | {"alpha": alpha, "beta": beta}


def _blur(fit: PictureFit, alpha: np.ndarray, trace: np.ndarray) -> Blur:
    run, family = fit.choice.fit, fit.choice.fit.model.blur
    of_alpha, of_fwhm = blur_errors(run)
    errors = family.canonical_errors(alpha, of_alpha)
    errors |= zip(("fwhm_horizontal", "fwhm_vertical"), of_fwhm, strict=True)
    if family.canonical:
        alpha, trace = family.canonical(alpha), np.reshape([family.canonical(row) for row in trace], trace.shape)
    kernel = run.kernel.astype(float) / run.kernel.sum(dtype=float)
    return Blur(
        kernel=kernel,
        fwhm=fwhm(family, alpha, kernel),
        family=family,
        alpha=alpha,
        errors=errors,
        trace=trace,
        evidence=fit.choice.evidence,
    )


def _settled(fit: PictureFit, request: Request) -> dict[str, Any]:
    settings: dict[str, Any] = {"linear_light": fit.units.white or False} if request.possible_white else {}
    if choose_restorer(request.restorer, fit.lead.scene.prior).suits and too_inexact(fit):
        settings["restorer"] = "map"
    return settings


def _looks(task: Task, fit: PictureFit) -> list[CodedWarning]:
    """Check that the scene could show its blur, and that one kernel is enough. A picture that wraps was simulated."""
    one_kernel = not (task.request.varying or task.request.wishes) and task.request.boundary == "open"
    return about_pattern(fit) + (about_variation(task.picture, fit, task.request.model) if one_kernel else [])


def measured_regions(task: Task) -> list[Picture]:
    """Give the parts of a picture that its blur is measured on."""
    picture, region = task.picture, task.request.region
    if region:
        require_content(picture := picture.crop(region))
    return informative_regions(picture, task.request.model.support or 0)


def estimate_photo(task: Task, runner: Runner, fit_blur: FitBlur = fit_with_edges) -> Fit[PhotoState]:
    """Find a field of kernels if one is asked for, and fit the picture, or a few regions of a large one."""
    scene, found, notes = choose_scene(task.request.prior), None, []
    if task.request.varying:
        runner.report("mapping the blur", 0, 1)
        if isinstance(found := find_field(task.picture, task.defects, scene, task.request), str):
            found, notes = None, [found]
    if found is None:
        parts = measured_regions(task)
    else:
        task, parts = _under_field(task, found)
    _, picture, defects, request = task
    in_blocks = _goes_in_blocks(picture, scene, request, runner) and not request.tile
    if in_blocks and (request.model.support or request.model.families == (GAUSSIAN,)):
        frame = block_frame(picture.values.shape, request.model.support or 0)
        prepare_blocks(choose_restorer(request.restorer, scene.prior), scene.prior, frame)
    compressed = compression_power(
        picture, *((defects.compression, request.noise.lossy) if _finds_noise(task) else (None, False))
    )
    fit = in_likelier_light(picture, parts, request, partial(_fit_in, task, parts, scene, runner, compressed, fit_blur))
    if fit.found_sharp:  # with no blur to be sharper than, an outlier cannot be told from a glint or a wire
        task = task.unrepaired()
    elif fit.choice.fit.kernel.max() >= SHARP_PEAK:
        task = Task(task.given, *with_lines_kept(task.picture, task.defects), task.request)
    looks = beside(_looks, task, fit)
    fit = with_colours(fit, runner)
    if _finds_noise(task):
        fit = with_error_budget(fit, compressed * compression_gain(picture, fit.units))

    estimate = fit.choice.fit.estimate
    values, errors = _in_units(fit, estimate.parameters), _in_units(fit, estimate.standard_errors)
    trace = _in_units(fit, estimate.trace, slice(int(estimate.iterations)))
    blur, (noise, about_noise) = _blur(fit, values["alpha"], trace.pop("alpha")), _noise(fit, task.defects)
    if found is not None:
        blur = replace(blur, family=found.family, alpha=found.alpha).varying(found.field, picture.values.shape)
    return Fit(
        task=task,
        blur=blur,
        sigma2=fit.sigma2,
        theta=values["theta"] if values["theta"].ndim else float(values["theta"]),
        beta=0 * values["beta"] if fit.is_long else values["beta"],
        noise=noise,
        converged=fit.converged,
        errors={"sigma2": float(errors["sigma2"]), "theta": errors["theta"].max()},
        trace=trace,
        remarks=(*notes, *about_noise, *[TAKEN_AS_WHITE] * _by_residual(request)),
        settings=_settled(fit, request),
        clues={name: float(value) for name, value in fit.clues.items()},
        state=PhotoState(fit, in_blocks, found.size_error if found else 0.0, looks),
    )
