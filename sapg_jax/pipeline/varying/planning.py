"""Choose between one kernel and a field of them before a picture is fitted, and say so in its result afterwards."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.kernels import known_family
from sapg_jax.pipeline.layouts import choose_layout
from sapg_jax.pipeline.layouts.field import NEAR, field_layout, typical_region
from sapg_jax.pipeline.layouts.layout import Layout
from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import ModelRequest, Request
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.pipeline.varying.finding import Found, find_field
from sapg_jax.result.result import Result

MISFIT = 4e-4
"""The least noise under a field of discs, as a share of the picture's variance. Their sizes' error is added to it."""


def _holding(kernel: np.ndarray, found: Found, wanted: ModelRequest) -> ModelRequest:
    """Give the request to estimate the noise and the prior under one kernel of a field."""
    rest: dict[str, Any] = {
        name: {key: value for key, value in getattr(wanted, name).items() if key != "alpha"}
        for name in ("fixed", "start", "bounds")
    }
    known = replace(wanted, families=(known_family(kernel),), kernel=kernel, support=len(kernel), **rest)
    return replace(known, field=found.field, kernel_misfit=MISFIT * bool(found.doubt))


def with_field(result: Result, found: Found) -> Result:
    """Give a result its field. Its own kernel and parameters become those in the middle of the image."""
    field, (rows, columns, _) = found.field, result.image.shape
    middle = (rows - 1) / 2, (columns - 1) / 2, (rows, columns)
    horizontal, vertical = (field.shares(*middle) @ field.fwhms).tolist()
    note = (
        f"the blur varies across the image, from a FWHM of {field.widths.min():.1f} to {field.widths.max():.1f} px; "
        "the kernel and its parameters are those in the middle"
    )
    return replace(
        result,
        _field=field,
        kernel=field.kernel_at(*middle),
        blur=found.family.name,
        alpha=found.alpha,
        alpha_names=found.family.names,
        fwhm=(horizontal, vertical),
        trace=result.trace | {"alpha": np.tile(found.alpha, (len(result.trace["alpha"]), 1))},
        notes=[
            note,
            *["the parts that are in focus were left as they are"] * bool(field.widths.min() == 0),
            *result.notes,
        ],
    )


def described(result: Result, found: Found | str | None) -> Result:
    """Give a result its field, or the note that says why it has none although that was asked for."""
    if isinstance(found, Found):
        return with_field(result, found)
    return result if found is None else replace(result, notes=[found, *result.notes])


def with_layout(
    picture: Picture, defects: Defects, scene: Scene, request: Request, runner: Runner, executor: Any
) -> tuple[Request, Layout, Found | str | None]:
    """Give the request to fit and the layout to restore in. Under a field, they hold the blur of one region."""
    found, report = None, partial(runner.report, "restoring")
    if request.varying:
        runner.report("mapping the blur", 0, 1)
        found = find_field(picture, defects, scene, request)
    if not isinstance(found, Found):
        return request, choose_layout(picture, request.boundary, request.tile, executor, report), found
    region, kernel = typical_region(picture, found.field)
    layout = field_layout(found.field, region, request.tile, executor, report, NEAR + 2 * found.doubt, found.doubt)
    return replace(request, model=_holding(kernel, found, request.model), boundary=layout.boundary), layout, found
