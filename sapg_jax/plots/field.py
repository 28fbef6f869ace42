"""The panels of a blur that changes across the image."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from sapg_jax.plots.style import GREY, add_colour_bar, style_chart, style_picture

__all__ = ["KERNELS_ACROSS", "draw_fwhm_map", "draw_kernel_grid"]

KERNELS_ACROSS = 7
"""Enough to follow a lens from its middle to a corner, while each kernel stays large enough to see."""
SHOWN = 0.02
"""The kernels are cropped to where some one of them has this share of its peak."""


def draw_fwhm_map(axes: Axes, widths: np.ndarray, shape: tuple[int, int]) -> None:
    """Show the FWHM in each cell of a grid, with the axes in the pixels of an image of this shape."""
    image = axes.imshow(
        widths, cmap="viridis", interpolation="bilinear", origin="upper", extent=(0, shape[1], shape[0], 0)
    )
    style_chart(axes, "FWHM (px)", "column")
    axes.set_ylabel("row", fontsize=9)
    add_colour_bar(axes, image)


def draw_kernel_grid(axes: Axes, kernels: np.ndarray) -> None:
    """Show a grid of kernels at one magnification, each relative to its own peak."""
    relative, middle = kernels / kernels.max(axis=(2, 3), keepdims=True), kernels.shape[2] // 2
    reach = min(int(np.abs(np.argwhere(relative.max(axis=(0, 1)) > SHOWN) - middle).max()) + 1, middle)
    rows, columns, side = *kernels.shape[:2], 2 * reach + 1
    cropped = relative[:, :, middle - reach : middle + reach + 1, middle - reach : middle + reach + 1]
    sheet = cropped.swapaxes(1, 2).reshape(rows * side, columns * side)
    axes.imshow(sheet.clip(0), cmap="magma", norm=PowerNorm(0.5, 0, 1), origin="upper", extent=(0, columns, rows, 0))
    axes.hlines(range(1, rows), 0, columns, color=GREY, lw=0.5)
    axes.vlines(range(1, columns), 0, rows, color=GREY, lw=0.5)
    style_picture(axes, f"Kernels across the image, each {side} px wide")
