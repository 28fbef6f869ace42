"""The panels of an image, of its residual and of their spectra. Each draws on the axes it is given."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm

from sapg_jax.plots.stretch import MISSING_COLOUR, Stretch
from sapg_jax.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    add_colour_bar,
    style_chart,
    style_picture,
)
from sapg_jax.plots.view import View, binned, most_changed_patch, subsampled, tile_starts

PANEL_PIXELS = 1024
"""No panel is drawn wider than this, so more pixels would only cost time and memory."""

RESIDUAL_CROP = 512
"""A residual too large for its panel is cropped: reducing it would average away its fine structure."""

TILE = 96
"""Resolves the zeros of a kernel up to about 40 pixels wide, and leaves many tiles to average."""

TILES_PER_AXIS = 10
"""A hundred tiles bring the scatter of each frequency down to about a tenth."""


def _marking_missing(name: str) -> Colormap:
    return colormaps[name].with_extremes(bad=tuple(np.divide(MISSING_COLOUR, 255)))


def _noise_level(sigma2: float, symbol: str) -> tuple[float, str]:
    """Give the unit to show residuals in, and the end of a title that says so."""
    return (math.sqrt(sigma2), f" / {symbol}") if 0 < sigma2 < math.inf else (1.0, "")


def draw_image(axes: Axes, image: np.ndarray, stretch: Stretch, title: str) -> None:
    """Show (rows, columns, channels), with the axes in the image's own pixels even if it is reduced."""
    rows, columns, _ = image.shape
    axes.imshow(stretch(binned(image, PANEL_PIXELS)), origin="upper", extent=(0, columns, rows, 0))
    style_picture(axes, title)


def draw_residual(axes: Axes, view: View, sigma2: float) -> None:
    """Show the residual in units of the noise, averaged over channels."""
    unit, per_noise = _noise_level(sigma2, "σ")
    side = PANEL_PIXELS if max(view.residual.shape[:2]) <= PANEL_PIXELS else RESIDUAL_CROP
    patch = most_changed_patch(view, side)
    residual = subsampled(view.residual[patch], side**2).mean(axis=-1) / unit
    sizes = np.abs(residual[np.isfinite(residual)])
    limit = (float(np.quantile(sizes, 0.998)) if sizes.size else 0.0) or 1.0
    image = axes.imshow(residual, cmap=_marking_missing("RdBu_r"), vmin=-limit, vmax=limit, origin="upper")
    style_picture(axes, f"Residual{per_noise}" + (", mean of channels" if view.residual.shape[-1] > 1 else ""))
    if residual.shape != view.residual.shape[:2]:
        rows, columns = (f"{span.start}–{span.stop - 1}" for span in patch)
        axes.set_xlabel(f"crop: rows {rows}, columns {columns}", fontsize=9)
    add_colour_bar(axes, image)


def power_spectrum(image: np.ndarray, unit: float) -> np.ndarray:
    """Estimate the power at each frequency, with zero at the centre, by Welch's average over tiles and channels.

    White noise with standard deviation `unit` has power 1, whatever share of the pixels is missing.
    """
    rows, columns, _ = image.shape
    height, width = min(TILE, rows), min(TILE, columns)
    taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])[..., None]
    power, weight = np.zeros((height, width)), 0.0
    for top in tile_starts(rows, height, TILES_PER_AXIS):
        for left in tile_starts(columns, width, TILES_PER_AXIS):
            tile = subsampled(image[top : top + height, left : left + width]) / unit
            present = np.isfinite(tile)
            mean = np.nansum(tile, axis=(0, 1)) / np.maximum(present.sum(axis=(0, 1)), 1)
            tapered = taper * np.where(present, tile - mean, 0)
            power += np.sum(np.abs(np.fft.fft2(tapered, axes=(0, 1))) ** 2, axis=-1)
            weight += float(np.sum(taper**2 * present))
    return np.fft.fftshift(power / weight) if weight else power


def ring_average(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average a centred spectrum over direction. Give cycles per pixel, up to a half, and the power there."""
    vertical, horizontal = (np.fft.fftshift(np.fft.fftfreq(side)) for side in power.shape)
    side = max(power.shape)
    ring = np.rint(side * np.hypot(vertical[:, None], horizontal)).astype(int).ravel()
    # Ring 0 holds only the mean, which was taken out.
    kept = np.arange(1, side // 2 + 1)
    return kept / side, np.bincount(ring, power.ravel())[kept] / np.bincount(ring)[kept]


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
    shown = binned(std, PANEL_PIXELS).mean(axis=-1)
    values = shown[np.isfinite(shown)]
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
    image = axes.imshow(shown, cmap=_marking_missing("viridis"), vmin=low, vmax=high, origin="upper")
    style_picture(axes, "Posterior standard deviation")
    axes.set_xlabel("mean of channels" if std.shape[-1] > 1 else "", fontsize=9)
    add_colour_bar(axes, image)
