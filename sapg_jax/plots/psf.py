"""The panels of a PSF: its picture, its profiles, its modulation transfer, and how it changes across the image."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from sapg_jax.plots.style import BLUE, GREY, ORANGE, ROUND_STEPS, add_colour_bar, style_chart, style_picture

KERNELS_ACROSS = 7
"""Enough to follow a lens from its middle to a corner, while each kernel stays large enough to see."""
SHOWN = 0.02
"""The kernels are cropped to where some one of them has this share of its peak."""

OBLIQUE = 0.1
"""The least cross moment, over the sum of the other two: a diagonal ellipse 1.2 times as long as wide."""

MARKED_POINTS = 41
"""Past this many samples, the markers of a profile run together."""


def draw_kernel(axes: Axes, kernel: np.ndarray) -> None:
    """Show the kernel, with offsets to the right and upwards from its centre."""
    up, right = kernel.shape[0] / 2, kernel.shape[1] / 2
    extent = (-right, right, -up, up)
    # A square root brings out wings and diffraction rings, which hold much of the light.
    norm = PowerNorm(0.5, min(kernel.min(), 0), kernel.max())
    image = axes.imshow(kernel, cmap="magma", norm=norm, origin="upper", extent=extent)
    style_chart(axes, "Kernel", "offset (px)")
    axes.locator_params(nbins=6, integer=True, min_n_ticks=1)
    add_colour_bar(axes, image).set_major_locator(MaxNLocator(4, steps=ROUND_STEPS))


def _major_axis_angle(kernel: np.ndarray) -> float | None:
    """Give the direction of a kernel's long axis, anticlockwise in radians, if it is clearly oblique."""
    down, right = np.indices(kernel.shape).reshape(2, -1)
    (xx, xy), (_, yy) = np.cov([right, -down], aweights=np.abs(kernel).ravel(), bias=True)
    return math.atan2(2 * xy, xx - yy) / 2 % math.pi if abs(xy) > OBLIQUE * (xx + yy) else None


def _draw_oblique_profile(axes: Axes, kernel: np.ndarray, angle: float) -> None:
    from scipy.ndimage import map_coordinates  # slow to import, and seldom needed

    rows, columns = kernel.shape
    offsets = np.arange(max(rows, columns)) - max(rows, columns) // 2
    line = rows // 2 - offsets * math.sin(angle), columns // 2 + offsets * math.cos(angle)
    cut = map_coordinates(kernel, line, order=1, mode="grid-constant")
    axes.plot(offsets, cut / kernel.max(), color=GREY, label=f"{math.degrees(angle):.0f}°")


def draw_profiles(axes: Axes, kernel: np.ndarray) -> None:
    """Plot the kernel's middle row and column, and its long axis if they miss it, relative to its peak."""
    rows, columns = kernel.shape
    cuts = (
        ("horizontal", kernel[rows // 2], BLUE, "-"),
        ("vertical", kernel[::-1, columns // 2], ORANGE, "--"),
    )
    for label, cut, colour, dashes in cuts:
        offsets, marker = np.arange(cut.size) - cut.size // 2, "o" if cut.size <= MARKED_POINTS else ""
        axes.plot(offsets, cut / kernel.max(), color=colour, ls=dashes, marker=marker, ms=3.5, label=label)
    if (angle := _major_axis_angle(kernel)) is not None:
        _draw_oblique_profile(axes, kernel, angle)
    axes.axhline(0.5, color=GREY, lw=0.8, ls=":")
    axes.update_datalim([(-1, 0), (1, 1.1)])  # with room for the legend above the peak
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(frameon=False, fontsize=8, loc="upper center", ncols=3, handlelength=1, columnspacing=0.8, borderpad=0)
    style_chart(axes, "Profiles through the centre", "offset (px)")


def draw_transfer(axes: Axes, kernel: np.ndarray) -> None:
    """Plot how much contrast the blur leaves at each horizontal and vertical frequency."""
    samples = max(256, 4 * max(kernel.shape))
    for label, across, colour, dashes in ("horizontal", 0, BLUE, "-"), ("vertical", 1, ORANGE, "--"):
        # A slice of the 2-D transform is the transform of a projection.
        gain = np.abs(np.fft.rfft(kernel.sum(axis=across), samples))
        axes.plot(np.fft.rfftfreq(samples), gain, color=colour, ls=dashes, label=label)
    axes.set(xlim=(0, 0.5), ylim=(0, max(1.05, axes.get_ylim()[1])))
    axes.legend(frameon=False, fontsize=8, loc="best", handlelength=1.5)
    style_chart(axes, "Modulation transfer", "cycles per pixel")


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
