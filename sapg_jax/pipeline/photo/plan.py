"""Choose how a picture is restored: whole, in tiles, in blocks of one shape, or under a field of kernels."""

from functools import partial

from sapg_jax.model.boundary import SLACK
from sapg_jax.pipeline.fit import Fit, Plan
from sapg_jax.pipeline.photo.estimate import PhotoState
from sapg_jax.pipeline.photo.restoration import BLOCK_FRAME, make_recipe, restore_tile
from sapg_jax.pipeline.photo.varying import restore_varying_tile
from sapg_jax.pipeline.tiles import Tiling, plane_tiling
from sapg_jax.pipeline.varying.tiles import NEAR, field_tiling

BLOCK_OVERLAP = 16
"""The least that is dropped from a block's edge, beyond the kernel's width."""


def plan_photo(fit: Fit[PhotoState]) -> Plan:
    """Give the restorer of a tile and the tiles."""
    request, shape, (components, in_blocks, size_error, _) = fit.task.request, fit.task.given.values.shape, fit.state
    recipe, notes = make_recipe(components, request)
    support = len(recipe.kernel)
    if fit.blur.field is not None:
        tiling = field_tiling(fit.blur.field, shape, request.tile, request.boundary, NEAR + 2 * size_error)
        return Plan(partial(restore_varying_tile, recipe, size_error), tiling, notes)
    if in_blocks:
        tiling = Tiling((BLOCK_FRAME - support - SLACK,) * 2, (support + BLOCK_OVERLAP,) * 2, exact=True)
        return Plan(partial(restore_tile, recipe._replace(in_blocks=True)), tiling, notes)
    return Plan(partial(restore_tile, recipe), plane_tiling(shape, request.tile, support), notes)
