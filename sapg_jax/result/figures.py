"""Which plane, channels and traces of a result the figures show, and the figure behind `Result.plot`."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sapg_jax.plots import panels, psf
from sapg_jax.plots.stretch import choose_stretch
from sapg_jax.plots.style import WIDTH_INCHES, StandaloneFigure
from sapg_jax.plots.traces import Trace, draw_traces, traces_height
from sapg_jax.plots.view import View, Volumes, richest_plane
from sapg_jax.plots.volume import draw_sections, draw_volume_kernel
from sapg_jax.result.data import ResultData
from sapg_jax.result.summary import Place, channels_last, headline, plane_places, status, voxel_of

SCREEN_CHANNELS = 3
"""Red, green and blue."""


def _estimated_place(result: ResultData) -> Place:
    """Find the part of the image that the result's own estimates come from."""
    for place, plane in zip(plane_places(result), result.planes, strict=True):
        if plane.sigma2 == result.sigma2 and np.array_equal(plane.kernel, result.kernel):
            return place
    return Place((0,) * (channels_last(result.image, result).ndim - 1 - result.kernel.ndim), None)


def shown_volume(array: np.ndarray, result: ResultData) -> np.ndarray:
    """View the displayed volume and channels of an array that has the shape of the result's image."""
    return channels_last(array, result)[_estimated_place(result).plane][..., :SCREEN_CHANNELS]


def _shown_index(result: ResultData) -> tuple[int, ...]:
    """Pick the plane that the estimates come from, or the one of their volume that has the most contrast."""
    index = _estimated_place(result).plane
    return (*index, richest_plane(shown_volume(result.image, result))) if result.kernel.ndim == 3 else index


def shown_plane(array: np.ndarray, result: ResultData) -> np.ndarray:
    """View the displayed plane and channels of an array that has the shape of the result's image."""
    return channels_last(array, result)[_shown_index(result)][..., :SCREEN_CHANNELS]


def view_of(result: ResultData) -> View:
    """Pick the plane that the result's estimates describe."""
    *stack, _, _, channels = channels_last(result.image, result).shape
    index, channel = _shown_index(result), _estimated_place(result).channel
    residual = channels_last(result.residual, result)[index]
    remarks = []
    if math.prod(stack) > 1:
        position, size = ", ".join(map(str, index)), " × ".join(map(str, stack))
        remarks.append(f"Plane {position} of a stack of {size}, counting from 0.")
    if channels == 2:
        remarks.append("Channel 0 is orange and channel 1 is blue.")
    elif channels > SCREEN_CHANNELS:
        remarks.append(f"The first three of {channels} channels are shown as red, green and blue.")
    if channel is not None:
        residual = residual[..., channel : channel + 1]
        remarks.append(f"The kernel, the traces and the residual are those of channel {channel}.")
    std = None if result.std is None else shown_plane(result.std, result)
    observed, restored = shown_plane(result.observed, result), shown_plane(result.image, result)
    sky, volume = result.settings.get("prior") == "points", result.kernel.ndim == 3
    return View(observed, restored, residual, std, " ".join(remarks), sky, volume)


def volumes_of(result: ResultData) -> Volumes:
    """Pick the volume that the result's estimates describe. Voxels of unknown size are drawn as cubes."""
    step, _, width = voxel_of(result) or (1, 1, 1)
    return Volumes(shown_volume(result.observed, result), shown_volume(result.image, result), step / width)


def _held(trace: Trace) -> bool:
    """Tell a parameter that was fixed from one that sat on a bound, which has a standard error."""
    iterates = trace.iterates
    return trace.error is None and len(iterates) > 1 and bool(np.all(iterates == iterates[0]))


def traces_of(result: ResultData) -> list[Trace]:
    """List the parameters that were iterated."""
    alpha, sigma2, theta, beta = (
        np.asarray(result.trace.get(name, ()), np.float64) for name in ("alpha", "sigma2", "theta", "beta")
    )
    errors = result.standard_errors
    blur = zip(result.alpha_names, alpha.T, np.ravel(result.alpha), strict=False)
    traces = [
        *(Trace(name, iterates, value, errors.get(name)) for name, iterates, value in blur),
        Trace("noise variance σ²", sigma2, result.sigma2, errors.get("sigma2")),
        Trace("regularisation θ", theta, result.theta, errors.get("theta")),
        Trace("axial weight β" if result.kernel.ndim == 3 else "prior filter β", beta, result.beta, None),
    ]
    return [trace for trace in traces if np.isfinite(trace.iterates).any() and not _held(trace)]


def _draw_picture(bands: Any, view: View, result: ResultData) -> None:
    stretch = choose_stretch(view)
    before, after, residual = bands[0].subplots(1, 3)
    panels.draw_image(before, view.observed, stretch, "Input")
    panels.draw_image(after, view.restored, stretch, "Restored")
    panels.draw_residual(residual, view, result.sigma2)

    kernel, profiles, spectra, *uncertainty = bands[1].subplots(1, 3 if view.std is None else 4)
    psf.draw_kernel(kernel, result.kernel)
    psf.draw_profiles(profiles, result.kernel)
    panels.draw_ring_spectra(spectra, view, result.sigma2)
    if view.std is not None:
        panels.draw_uncertainty(uncertainty[0], view.std)


def overview(result: ResultData) -> Figure:
    """Draw the input, the restoration, the residual, the kernel, the spectra and the traces, or a volume's slices.

    The figure is unknown to pyplot: end a notebook cell with it, or call its ``savefig``.
    """
    heights = [5.5 if result.kernel.ndim == 3 else 3.7, 2.8]
    if traces := traces_of(result):
        heights.append(traces_height(traces))
    figure = StandaloneFigure(figsize=(WIDTH_INCHES, sum(heights)), layout="constrained")
    view = view_of(result)
    title = f"{headline(result)}, {status(result)}\n{view.remark}".strip()
    figure.suptitle(title, fontsize=11, parse_math=False, usetex=False)
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]

    if view.of_volume:
        draw_sections(bands[0], volumes := volumes_of(result), projected=False)
        draw_volume_kernel(bands[1], result.kernel, volumes.step)
    else:
        _draw_picture(bands, view, result)
    if traces:
        draw_traces(bands[2], traces)
    return figure
