"""The input beside its restoration, whole and enlarged."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from sapg_jax.errors import InputError
from sapg_jax.plots.panels import draw_image
from sapg_jax.plots.stretch import choose_stretches
from sapg_jax.plots.style import ORANGE, StandaloneFigure
from sapg_jax.plots.view import most_changed_patch
from sapg_jax.result.figures import shown_plane, view_of
from sapg_jax.result.result import Result

__all__ = ["before_and_after"]

PANEL_INCHES = 3.6
"""Three panels fill the width of a README."""

ENLARGEMENT = 4
"""Of the lower row, unless that would leave it outside `DETAIL_SIDES`."""

DETAIL_SIDES = (32, 256)
"""A crop with fewer pixels a side shows no context, and in one with more a blur cannot be seen."""


def _psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """Compare over the pixels finite in both, a row at a time, taking the truth's range as the peak."""
    squares, count, low, high = 0.0, 0, math.inf, -math.inf
    for row, true_row in zip(image, truth, strict=True):
        present = np.isfinite(row) & np.isfinite(true_row)
        values = true_row[present].astype(np.float64)
        squares, count = squares + float(np.sum((row[present] - values) ** 2)), count + values.size
        low, high = values.min(initial=low), values.max(initial=high)
    return 10 * math.log10((high - low) ** 2 * count / squares) if squares > 0 and high > low else math.nan


def before_and_after(result: Result, truth: ArrayLike | None = None) -> Figure:
    """Draw the input and the restoration side by side, with the same brightness scale.

    A second row enlarges the region where they differ most. Of a volume, one plane is drawn, and its input has a
    scale of its own.

    Parameters
    ----------
    result
        What `deconvolve` returned.
    truth
        The sharp image, with the input's shape and units. It gets a column of its own, and the others are
        labelled with their PSNR, whose peak is the range of `truth`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It is not registered with pyplot, so ``plt.show()`` does not show it. End a notebook cell
        with it, or call its ``savefig``.
    """
    view = view_of(result)
    before, after = choose_stretches(view)
    columns = [("Input", view.observed), ("Restored", view.restored)]
    if truth is not None:
        truth = np.asarray(truth)
        if truth.shape != result.image.shape:
            raise InputError(f"the truth has shape {truth.shape}, but the image has {result.image.shape}")
        sharp = shown_plane(truth, result)
        for index, (name, image) in enumerate(columns):
            if math.isfinite(psnr := _psnr(image, sharp)):
                columns[index] = f"{name}, PSNR {psnr:.1f} dB", image
        columns.append(("Truth", sharp))

    height, width, _ = view.observed.shape
    patch = most_changed_patch(view, int(np.clip(min(height, width) // ENLARGEMENT, *DETAIL_SIDES)))
    down, across = patch
    aspect = float(np.clip(height / width, 0.25, 2))
    size = (PANEL_INCHES * len(columns), PANEL_INCHES * (aspect + 1) + 0.25)
    figure = StandaloneFigure(figsize=size, layout="constrained")
    grid = figure.subplots(2, len(columns), height_ratios=[aspect, 1])
    for (title, image), stretch, (whole, detail) in zip(columns, (before, after, after), grid.T, strict=False):
        draw_image(whole, image, stretch, title)
        draw_image(detail, image[patch], stretch, "")
        corner, sides = (across.start, down.start), (across.stop - across.start, down.stop - down.start)
        whole.add_patch(Rectangle(corner, *sides, fill=False, edgecolor=ORANGE, lw=1.2))
        detail.spines[:].set(visible=True, color=ORANGE, linewidth=1.2)
    if view.remark:
        figure.supxlabel(view.remark, fontsize=9, wrap=True)
    return figure
