"""Choose how a picture is restored: whole, in tiles, in blocks of one shape, or under a field of kernels."""

from functools import partial

from sapg_jax.pipeline.fit import Fit, Plan
from sapg_jax.pipeline.photo.blocks import block_frame, block_tiling
from sapg_jax.pipeline.photo.estimate import PhotoState
from sapg_jax.pipeline.photo.restoration import make_recipe, restore_tile
from sapg_jax.pipeline.photo.varying import restore_varying_tile
from sapg_jax.pipeline.tiles import plane_tiling
from sapg_jax.pipeline.varying.tiles import NEAR, field_tiling


def plan_photo(fit: Fit[PhotoState]) -> Plan:
    """Give the restorer of a tile and the tiles."""
    request, shape, (components, in_blocks, size_error, _) = fit.task.request, fit.task.given.values.shape, fit.state
    recipe, notes = make_recipe(components, request)
    support = len(recipe.kernel)
    if fit.blur.field is not None:
        tiling = field_tiling(fit.blur.field, shape, request.tile, request.boundary, NEAR + 2 * size_error)
        return Plan(partial(restore_varying_tile, recipe, size_error), tiling, notes)
    if in_blocks and (frame := block_frame(shape, support)):
        return Plan(partial(restore_tile, recipe._replace(frame=frame)), block_tiling(frame, support), notes)
    return Plan(partial(restore_tile, recipe), plane_tiling(shape, request.tile, support), notes)
