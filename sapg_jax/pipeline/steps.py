"""The steps that take one picture, whose channels share a blur, to its result."""

from dataclasses import replace
from functools import partial
from typing import Any

from sapg_jax.pipeline.assemble import assemble
from sapg_jax.pipeline.checks import check
from sapg_jax.pipeline.fitting.allowance import compression_power, with_allowances
from sapg_jax.pipeline.fitting.edges.curve import in_likelier_light
from sapg_jax.pipeline.fitting.edges.decision import fit_with_edges
from sapg_jax.pipeline.fitting.kernel_error import no_wider_than_blur
from sapg_jax.pipeline.fitting.noise import choose_noise, noise_is_open, with_saved_noise
from sapg_jax.pipeline.fitting.picture import PictureFit, fit_picture
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.fitting.sample import take_samples
from sapg_jax.pipeline.layouts import blocks
from sapg_jax.pipeline.layouts.layout import Layout
from sapg_jax.pipeline.noise_found import describe_noise
from sapg_jax.pipeline.prepare.defects import Defects, left_as_given, without_defects
from sapg_jax.pipeline.prepare.given_kernel import fit_to_shape
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import ModelRequest, Request
from sapg_jax.pipeline.prepare.units import choose_units
from sapg_jax.pipeline.programs.threads import Threads, beside
from sapg_jax.pipeline.restoration import Restored, make_recipe, prepare_blocks, restore_piece, too_inexact
from sapg_jax.pipeline.scenes import choose_scene
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.pipeline.varying.finding import about_variation
from sapg_jax.pipeline.varying.planning import described, with_layout
from sapg_jax.pipeline.varying.restoring import varying_restorer
from sapg_jax.restorers.choice import choose_restorer
from sapg_jax.result.result import Result


def _prepare(picture: Picture, scene: Scene, request: Request) -> tuple[Picture, Defects, Request]:
    """Find the pixels that carry no data, and fit a given kernel to the picture."""
    search = request.noise.name != "white"
    picture, defects = without_defects(
        picture,
        request.reading.saturation,
        search=search,
        compact_sources=scene.compact,
        table=request.noise.quantisation,
    )
    require_content(picture)
    model = fit_to_shape(with_saved_noise(request.model, request.noise), picture.values.shape)
    return picture, defects, replace(request, model=model)


def _goes_in_blocks(picture: Picture, scene: Scene, request: Request) -> bool:
    """Tell whether a picture may be cut into blocks of fixed shapes. The paper's model takes it as it is."""
    as_it_is = request.noise.name == "white" or request.boundary != "open" or request.method.paper
    return not (as_it_is or scene.compact or request.model.field) and min(picture.values.shape[:2]) >= blocks.SIDE


def _fit(
    picture: Picture, defects: Defects, scene: Scene, layout: Layout, request: Request, runner: Runner
) -> PictureFit:
    """Estimate the blur, the noise and the prior's weight on the layout's sample of the picture."""
    regions = layout.sample(picture, request.model.support or 0)
    return in_likelier_light(regions, request, partial(_fit_in, picture, regions, defects, scene, request, runner))


def _fit_in(
    picture: Picture,
    regions: list[Picture],
    defects: Defects,
    scene: Scene,
    request: Request,
    runner: Runner,
    white: float | None,
) -> PictureFit:
    """Do so in the picture's own values, or in linear light if the level of `white` is given."""
    wanted, units = request.model, choose_units(regions, scene.prior, scene.centred, white)
    entire = regions[0] is picture
    in_block = _goes_in_blocks(picture, scene, request)
    as_is = entire and not (request.tile or in_block)
    sampled = partial(take_samples, regions, scene, request.boundary if entire else "open", as_is, in_block=in_block)
    samples = sampled(units)
    lead = samples[units.active[0]]
    if not noise_is_open(picture, wanted, request.noise):
        return fit_with_edges(lead, wanted, runner, lambda blur: fit_picture(samples, units, blur, runner))
    compressed = compression_power(picture, units, defects.compression)
    error, seed = float(compressed.mean()), request.method.seed

    def fit_with_noise(blur: ModelRequest) -> PictureFit:
        its_units, its_samples = choose_noise(regions, units, samples, sampled, blur, request.noise, error, seed)
        return with_allowances(fit_picture(its_samples, its_units, blur, runner), compressed)

    return fit_with_edges(lead, no_wider_than_blur(lead, wanted), runner, fit_with_noise)


def _restore(
    picture: Picture, fit: PictureFit, layout: Layout, in_blocks: Layout | None, request: Request
) -> tuple[Restored, list[str]]:
    """Restore each of the layout's pieces at the estimates, or each block if the kernel is narrow enough."""
    guarded = request.noise.name != "white"
    recipe, notes = make_recipe(fit, request.restorer, request.std, request.method.seed, guarded)
    if in_blocks and len(recipe.kernel) <= blocks.WIDEST:
        layout, recipe = in_blocks, recipe._replace(in_blocks=True)
    restore: Any = varying_restorer(recipe) if request.model.field else partial(restore_piece, recipe, layout.boundary)
    return layout.apply(restore, picture, len(recipe.kernel)), notes


def _settled(fit: PictureFit, request: Request) -> dict[str, Any]:
    """Give what the fit made of the settings that were left open, where that must hold wherever it is applied."""
    settings: dict[str, Any] = {"linear_light": fit.units.white or False} if request.possible_white else {}
    if choose_restorer(request.restorer, fit.lead.scene.prior).suits and too_inexact(fit):
        settings["restorer"] = "map"
    return settings


def deconvolve_picture(given: Picture, request: Request, runner: Runner, executor: Any) -> Result:
    """Estimate the blur and the noise of one picture, and restore it."""
    scene = choose_scene(request.prior)
    # A function of the user's may not be safe to call from two threads.
    if executor is None and isinstance(request.restorer, str) and not scene.prior.denoiser:
        with Threads() as threads:
            return deconvolve_picture(given, request, runner, threads)
    picture, defects, request = _prepare(given, scene, request)
    request, layout, field = with_layout(picture, defects, scene, request, runner, executor)
    in_blocks = None
    if _goes_in_blocks(picture, scene, request) and not request.tile and (request.model.support or 0) <= blocks.WIDEST:
        in_blocks = blocks.in_blocks(executor, partial(runner.report, "restoring"))
        prepare_blocks(request.restorer, scene.prior)
    fit = _fit(picture, defects, scene, layout, request, runner)
    if fit.found_sharp:  # with no blur to be sharper than, an outlier cannot be told from a glint or a wire
        picture, defects = left_as_given(picture, given), Defects(0, (0.0, 0.0), [], defects.compression)
    variation = None
    if field is None and request.boundary == "open":  # a picture that wraps around was simulated
        variation = beside(about_variation, picture, fit, request.model)
    restored, adjusted = _restore(picture, fit, layout, in_blocks, request)
    noise, found = describe_noise(fit, defects)
    warnings, notes = check(picture, fit, restored, request.boundary)
    warnings += variation.result() if variation else []
    notes = defects.notes + found + adjusted + notes
    result = assemble(picture._replace(values=given.values), fit, restored, noise, warnings, notes)
    return replace(described(result, field), settings=_settled(fit, request))
