"""The panels that figures are made of. Each draws on the axes it is given."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm, PowerNorm
from matplotlib.ticker import MaxNLocator

from sapg_jax.plots.spectrum import power_spectrum, ring_average
from sapg_jax.plots.stretch import MISSING_COLOUR, Stretch
from sapg_jax.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    ROUND_STEPS,
    add_colour_bar,
    style_chart,
    style_picture,
)
from sapg_jax.plots.view import View, busiest_window, reduced, thinned

__all__ = [
    "draw_image",
    "draw_kernel",
    "draw_profiles",
    "draw_residual",
    "draw_ring_spectra",
    "draw_spectrum",
    "draw_transfer",
    "draw_uncertainty",
]

PANEL_PIXELS = 1024
"""No panel is drawn wider than this, so more pixels would only cost time and memory."""

RESIDUAL_CROP = 512
"""A residual too large for its panel is cropped: reducing it would average away its fine structure."""

OBLIQUE = 0.1
"""The least cross moment, over the sum of the other two: a diagonal ellipse 1.2 times as long as wide."""

MARKED_POINTS = 41
"""Past this many samples, the markers of a profile run together."""


def _marking_missing(name: str) -> Colormap:
    return colormaps[name].with_extremes(bad=tuple(np.divide(MISSING_COLOUR, 255)))


def _noise_level(sigma2: float, symbol: str) -> tuple[float, str]:
    """Give the unit to show residuals in, and the end of a title that says so."""
    return (math.sqrt(sigma2), f" / {symbol}") if 0 < sigma2 < math.inf else (1.0, "")


def draw_image(axes: Axes, image: np.ndarray, stretch: Stretch, title: str) -> None:
    """Show (rows, columns, channels), with the axes in the image's own pixels even if it is reduced."""
    rows, columns, _ = image.shape
    axes.imshow(stretch(reduced(image, PANEL_PIXELS)), origin="upper", extent=(0, columns, rows, 0))
    style_picture(axes, title)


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


def _slant(kernel: np.ndarray) -> float | None:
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
    if (angle := _slant(kernel)) is not None:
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


def draw_residual(axes: Axes, view: View, sigma2: float) -> None:
    """Show the residual in units of the noise, averaged over channels."""
    unit, per_noise = _noise_level(sigma2, "σ")
    side = PANEL_PIXELS if max(view.residual.shape[:2]) <= PANEL_PIXELS else RESIDUAL_CROP
    window = busiest_window(view, side)
    residual = thinned(view.residual[window], side**2).mean(axis=-1) / unit
    sizes = np.abs(residual[np.isfinite(residual)])
    limit = (float(np.quantile(sizes, 0.998)) if sizes.size else 0.0) or 1.0
    image = axes.imshow(residual, cmap=_marking_missing("RdBu_r"), vmin=-limit, vmax=limit, origin="upper")
    style_picture(axes, f"Residual{per_noise}" + (", mean of channels" if view.residual.shape[-1] > 1 else ""))
    if residual.shape != view.residual.shape[:2]:
        rows, columns = (f"{span.start}–{span.stop - 1}" for span in window)
        axes.set_xlabel(f"crop: rows {rows}, columns {columns}", fontsize=9)
    add_colour_bar(axes, image)


def draw_spectrum(axes: Axes, view: View, sigma2: float) -> None:
    """Show the residual's power at each frequency, from a tenth of the noise's to ten times it."""
    unit, per_noise = _noise_level(sigma2, "σ²")
    norm = LogNorm(0.1, 10)
    power = np.clip(power_spectrum(view.residual, unit), norm.vmin, norm.vmax)
    image = axes.imshow(power, cmap="PuOr_r", norm=norm, origin="upper", extent=(-0.5, 0.5, -0.5, 0.5))
    axes.set(xticks=[-0.5, 0, 0.5], yticks=[-0.5, 0, 0.5])
    style_chart(axes, f"Residual power{per_noise}", "cycles per pixel")
    add_colour_bar(axes, image)


def draw_ring_spectra(axes: Axes, view: View, sigma2: float) -> None:
    """Plot the power of the input, the restoration and the residual against that of the noise."""
    unit, per_noise = _noise_level(sigma2, "σ²")
    axes.set(yscale="log", xlim=(0, 0.5))
    axes.axhline(1, color=GREY, lw=0.8, ls=":")
    curves = ("input", view.observed, GREY), ("restored", view.restored, BLUE)
    for label, image, colour in (*curves, ("residual", view.residual, ORANGE)):
        frequency, power = ring_average(power_spectrum(image, unit))
        axes.plot(frequency, np.where(power > 0, power, np.nan), color=colour, label=label)
    axes.legend(frameon=False, fontsize=8, loc="best", handlelength=1.5)
    style_chart(axes, f"Power{per_noise}, all directions", "cycles per pixel")


def draw_uncertainty(axes: Axes, std: np.ndarray) -> None:
    """Show the posterior standard deviation, averaged over channels."""
    shown = reduced(std, PANEL_PIXELS).mean(axis=-1)
    values = shown[np.isfinite(shown)]
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
    image = axes.imshow(shown, cmap=_marking_missing("viridis"), vmin=low, vmax=high, origin="upper")
    style_picture(axes, "Posterior standard deviation")
    axes.set_xlabel("mean of channels" if std.shape[-1] > 1 else "", fontsize=9)
    add_colour_bar(axes, image)
