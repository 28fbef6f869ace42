"""Arrays of several pictures: a stack, or channels with a blur each. Every picture is deconvolved alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sapg_jax.pipeline.layouts.layout import Layout
from sapg_jax.pipeline.prepare.picture import BlankPicture, Picture, result_type
from sapg_jax.result.doubts import Doubt, code_of
from sapg_jax.result.result import Result

IMAGES = ("image", "observed", "residual", "missing", "std")
"""The fields of a `Result` that have the input's shape."""


def with_axis(result: Result, axis: int | None) -> Result:
    """Move the channels of a result from the last axis to `axis`, or drop that axis."""
    moved: dict[str, Any] = {
        name: array[..., 0] if axis is None else np.moveaxis(array, -1, axis)
        for name in IMAGES
        if (array := getattr(result, name)) is not None
    }
    return replace(result, **moved, channel_axis=axis)


def _label(index: tuple, part: str) -> str:
    numbers = [str(entry) for entry in index if not isinstance(entry, slice)]
    return ", ".join(
        [f"{part} {', '.join(numbers)}"] * bool(numbers)
        + [f"channel {index[-1].start}"] * (index[-1].start is not None)
    )


def _unchanged(picture: Picture, reason: BlankPicture, std: bool) -> Result:
    """Stand in for the result of a picture that cannot be deconvolved, such as a blank one."""
    image = np.where(picture.missing & ~picture.kept, np.nan, picture.values.astype(result_type(picture.values)))
    nothing, dimensions = np.zeros(0), image.ndim - 1
    return Result(
        image=image,
        kernel=np.ones((1,) * dimensions),
        blur="none",
        alpha=nothing,
        alpha_names=(),
        fwhm=(0.0,) * dimensions,
        sigma2=0.0,
        theta=0.0,
        beta=nothing,
        standard_errors={},
        converged=False,
        warnings=[Doubt("left-unchanged", f"it was left unchanged, because {reason}")],
        trace={"theta": nothing, "sigma2": nothing, "alpha": np.zeros((0, 0)), "beta": np.zeros((0, 0))},
        std=np.full_like(image, np.nan) if std else None,
        observed=picture.values,
        residual=np.where(picture.missing, np.nan, 0.0),
        missing=picture.missing,
    )


def _indices(shape: tuple[int, ...], by_channel: bool, dimensions: int = 2) -> list[tuple]:
    channels = [slice(k, k + 1) for k in range(shape[-1])] if by_channel else [slice(None)]
    return [
        (*at, *[slice(None)] * dimensions, part) for at in np.ndindex(shape[: -dimensions - 1]) for part in channels
    ]


def one_by_one(
    solve: Callable[[Picture, int], Result], data: Picture, by_channel: bool, std: bool, dimensions: int = 2
) -> Result:
    """Call ``solve(picture, channel)`` on each picture of a stack, or on each volume if they have three `dimensions`.

    One that cannot be deconvolved is left as it was.
    """
    values, indices = data.values, _indices(data.values.shape, by_channel, dimensions)
    part = "plane" if dimensions == 2 else "volume"
    whole: dict[str, Any] = {"missing": np.empty(values.shape, bool)}
    whole |= {name: np.empty(values.shape, result_type(values)) for name in ["image", "residual"] + ["std"] * std}
    results, warnings, notes, failures = [], [], [], []
    for index in indices:
        picture = data.crop(index)
        try:
            result = solve(picture, index[-1].start or 0)
        except BlankPicture as error:
            failures.append(error)
            result = _unchanged(picture, error, std)
        for name, array in whole.items():
            array[index] = getattr(result, name)
        result = replace(result, **{name: array[index] for name, array in whole.items()})
        results.append(with_axis(result, dimensions if result.image.shape[-1] > 1 else None))
        warnings += [Doubt(code_of(warning), f"{_label(index, part)}: {warning}") for warning in result.warnings]
        notes += [f"{_label(index, part)}: {note}" for note in result.notes]
    restored = [result for result in results if result.sigma2 > 0]
    if not restored:
        raise failures[0]
    what = "channel" if values.ndim == dimensions + 1 else part
    return replace(
        restored[0],
        **whole,
        observed=values,
        planes=tuple(results),
        converged=all(result.converged for result in restored),
        warnings=warnings,
        notes=[
            f"the {len(indices)} {what}s were restored {what} by {what}, each with its own estimates",
            *notes,
        ],
    )


def stack(boundary: str, by_channel: bool, std: bool) -> Layout:
    """Make the layout whose pieces are the planes of a stack, or their channels. Its function returns a `Result`."""
    return Layout(
        lambda data, reach: [data.crop(index) for index in _indices(data.values.shape, by_channel)],
        lambda solve, data, reach: one_by_one(lambda picture, _: solve(picture), data, by_channel, std),
        boundary,
    )
