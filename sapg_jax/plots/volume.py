"""A volume and its kernel, seen along all three axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import FigureBase

from sapg_jax.plots.panels import PANEL_PIXELS
from sapg_jax.plots.stretch import own_stretch
from sapg_jax.plots.style import BLUE, GREY, ORANGE, add_colour_bar, style_chart, style_picture
from sapg_jax.plots.view import Volumes, binned, richest_plane

GAP = 0.03
"""Between the three faces of a panel, as a share of its longest side."""
KERNEL_RANGE = 1e-4
"""The faintest share of its peak that a kernel's picture shows. Haze is faint, but it holds most of the light."""
PROFILE_REACH = 12
"""Voxels from the middle. The focus is within them."""

Faces = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A volume seen along z, along the rows' axis and along the columns'."""


def _projections(volume: np.ndarray) -> Faces:
    along_z, along_y, along_x = (np.fmax.reduce(volume, axis=axis) for axis in range(3))
    return along_z, along_y, along_x


def _draw_faces(axes: Axes, faces: Faces, step: float, title: str) -> tuple[float, float]:
    """Lay xz below xy, and zy to its right, at one scale. Give the column and the row where those two begin."""
    (rows, columns, _), depth, stretch = faces[0].shape, len(faces[1]) * step, own_stretch(*faces)
    gap = GAP * max(rows, columns, depth)
    left, top = columns + gap, rows + gap
    extents = (0, columns, rows, 0), (0, columns, top + depth, top), (left, left + depth, rows, 0)
    for face, extent in zip((faces[0], faces[1], faces[2].swapaxes(0, 1)), extents, strict=True):
        axes.imshow(stretch(binned(face, PANEL_PIXELS)), origin="upper", extent=extent)
    axes.set(xlim=(0, left + depth), ylim=(top + depth, 0))
    style_picture(axes, title)
    axes.set_xlabel(str(stretch).replace("; ", "\n"), fontsize=8)
    return left, top


def draw_sections(figure: FigureBase, volumes: Volumes, *, projected: bool) -> None:
    """Draw the input beside its restoration: as slices through one bright point, or as projections of the maximum."""
    plane = richest_plane(volumes.restored)
    light = np.nan_to_num(volumes.restored[plane]).sum(axis=-1)
    row, column = int((light**2).sum(axis=1).argmax()), int((light**2).sum(axis=0).argmax())
    for axes, name, volume in zip(figure.subplots(1, 2), ("Input", "Restored"), volumes[:2], strict=True):
        if projected:
            _draw_faces(axes, _projections(volume), volumes.step, f"{name}: maximum projections")
            continue
        title = f"{name}: plane {plane}, row {row}, column {column}"
        left, top = _draw_faces(axes, (volume[plane], volume[:, row], volume[:, :, column]), volumes.step, title)
        depth, (rows, columns) = (plane + 0.5) * volumes.step, light.shape
        axes.hlines([row + 0.5, top + depth], columns, left, color=ORANGE)
        axes.vlines([column + 0.5, left + depth], rows, top, color=ORANGE)


def draw_volume_kernel(figure: FigureBase, kernel: np.ndarray, step: float) -> None:
    """Draw a kernel's middle plane, its section in depth, and its three profiles."""
    shown, (planes, rows, columns) = np.maximum(kernel / kernel.max(), KERNEL_RANGE), kernel.shape
    front, side, profiles = figure.subplots(1, 3, width_ratios=[1, 1.15, 1])
    cuts = (front, "xy", shown[planes // 2], 1.0), (side, "xz", shown[:, rows // 2], step)
    for axes, name, cut, aspect in cuts:
        extent = -columns / 2, columns / 2, len(cut) / 2, -len(cut) / 2
        image = axes.imshow(cut, "magma", LogNorm(KERNEL_RANGE, 1), origin="upper", extent=extent, aspect=aspect)
        style_chart(axes, f"Kernel, {name}", "offset (px)")
        if axes is side:
            add_colour_bar(axes, image)
    lines = (
        ("horizontal", kernel[planes // 2, rows // 2], BLUE, "-"),
        ("vertical", kernel[planes // 2, :, columns // 2], ORANGE, "--"),
        ("axial", kernel[:, rows // 2, columns // 2], GREY, "-"),
    )
    for label, line, colour, dashes in lines:
        offsets = np.arange(line.size) - line.size // 2
        profiles.plot(offsets, line / kernel.max(), color=colour, ls=dashes, marker="o", ms=3, label=label)
    profiles.axhline(0.5, color=GREY, lw=0.8, ls=":")
    profiles.set_xlim(-PROFILE_REACH, PROFILE_REACH)
    profiles.legend(frameon=False, fontsize=8, loc="upper right", handlelength=1)
    style_chart(profiles, "Profiles through the centre", "offset (pixels or planes)")
