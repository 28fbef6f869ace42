"""The steps that take one picture, whose channels share a blur, to its result."""

from dataclasses import replace
from functools import partial
from typing import Any

from sapg_jax.pipeline.assemble import assemble
from sapg_jax.pipeline.checks import check
from sapg_jax.pipeline.fitting.picture import PictureFit, fit_picture
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.fitting.sample import take_samples
from sapg_jax.pipeline.layouts import choose_layout
from sapg_jax.pipeline.layouts.layout import Layout
from sapg_jax.pipeline.prepare.given_kernel import fit_to_shape
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.prepare.saturation import without_saturated
from sapg_jax.pipeline.prepare.units import choose_units
from sapg_jax.pipeline.restoration import Restored, make_recipe, restore_piece
from sapg_jax.pipeline.scenes import choose_scene
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.result.result import Result


def _prepare(picture: Picture, request: Request) -> tuple[Picture, Request, list[str]]:
    """Find the pixels that carry no data, and fit a given kernel to the picture."""
    picture = without_saturated(picture, request.reading.saturation)
    require_content(picture)
    model, notes = fit_to_shape(request.model, picture.values.shape)
    return picture, replace(request, model=model), notes


def _fit(picture: Picture, scene: Scene, layout: Layout, request: Request, runner: Runner) -> PictureFit:
    """Estimate the blur, the noise and the prior's weight on the layout's sample of the picture."""
    regions = layout.sample(picture, request.model.support or 0)
    units = choose_units(regions, scene.prior, scene.centred, float(request.reading.linear_light) or None)
    entire = regions[0] is picture
    samples = take_samples(regions, units, scene, request.boundary if entire else "open", entire and not request.tile)
    return fit_picture(samples, units, request.model, runner)


def _restore(picture: Picture, fit: PictureFit, layout: Layout, request: Request) -> tuple[Restored, list[str]]:
    """Restore each of the layout's pieces at the estimates."""
    recipe, notes = make_recipe(fit, "sigma2" in request.model.fixed, request.std, request.method.seed)
    return layout.apply(partial(restore_piece, recipe, layout.boundary), picture, len(recipe.kernel)), notes


def deconvolve_picture(picture: Picture, request: Request, runner: Runner, executor: Any) -> Result:
    """Estimate the blur and the noise of one picture, and restore it."""
    picture, request, prepared = _prepare(picture, request)
    scene = choose_scene(request.prior)
    layout = choose_layout(picture, request.boundary, request.tile, executor, partial(runner.report, "restoring"))
    fit = _fit(picture, scene, layout, request, runner)
    restored, adjusted = _restore(picture, fit, layout, request)
    warnings, notes = check(picture, fit, restored.residual, request.model, request.boundary)
    return assemble(picture, fit, restored, warnings, prepared + adjusted + notes)
