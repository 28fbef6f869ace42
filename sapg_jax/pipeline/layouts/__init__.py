"""Ways to cut the data up and put it back: one module for each, and one line here."""

from typing import Any

from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.layouts.stack import stack
from sapg_jax.pipeline.layouts.tiles import needs_tiles, tiled
from sapg_jax.pipeline.layouts.whole import whole
from sapg_jax.pipeline.prepare.picture import Picture


def choose_layout(picture: Picture, boundary: str, tile: int | None, executor: Any, report: Report) -> Layout:
    """Choose how one picture is cut up, whose pieces share their estimates."""
    if needs_tiles(picture.values.shape, tile):
        return tiled(boundary, tile, executor, report)
    return whole(boundary, report)


def choose_stacking(data: Picture, shared_blur: bool, boundary: str, std: bool) -> Layout:
    """Choose how the user's array is cut into pictures, each of which gets its own estimates."""
    by_channel = not shared_blur and data.values.shape[-1] > 1
    return stack(boundary, by_channel, std) if by_channel or data.values.ndim > 3 else whole(boundary)
