"""The profile of a sky's isolated stars, before and after its restoration."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sapg_jax.plots.style import BLUE, ORANGE, style_chart
from sapg_jax.plots.view import View, most_changed_patch
from sapg_jax.stars.planes import cut, offsets, peaks

PATCH_SIDE = 1024
"""The stars of a large frame are taken from a square of this side."""
CANDIDATES, SHOWN = 300, 25
REACH, APERTURE = 3.0, 2.0
"""In FWHM: how far out the profiles go, and the radius that holds the flux which they are divided by."""
CROWDED = 0.1
"""A star is left out if any pixel beyond its aperture differs from the sky by this share of its peak."""
STYLES = (("input", ORANGE), ("restored", BLUE))


class StarProfiles(NamedTuple):
    """For each star and each of its pixels, from the nearest outwards: the distance, and the share of its flux."""

    radii: np.ndarray
    before: np.ndarray
    after: np.ndarray


def star_profiles(view: View, fwhm: float) -> StarProfiles | None:
    """Measure the brightest isolated stars, if there are any."""
    patch, radius = most_changed_patch(view, PATCH_SIDE), int(REACH * fwhm) + 2
    observed, restored = (image[patch].mean(axis=2, dtype=float) for image in (view.observed, view.restored))
    observed[~np.isfinite(observed)] = np.nan
    centres = peaks(np.nan_to_num(restored - observed), 0.0)[:CANDIDATES]
    down, across = (np.ravel(part) for part in np.broadcast_arrays(*offsets(radius)))
    stamps = np.array([cut(plane, centres, radius).reshape(len(centres), down.size) for plane in (observed, restored)])
    stamps, distance = stamps[:, np.isfinite(stamps).all(axis=(0, 2))], np.hypot(down, across)
    stamps -= np.median(stamps[0][:, distance > REACH * fwhm], axis=1, keepdims=True)
    inside = distance <= max(APERTURE * fwhm, 1)
    flux, beyond, tops = stamps[0] @ inside, np.abs(stamps[0][:, ~inside]).max(axis=1), stamps.max(axis=2)
    alone = np.flatnonzero((beyond < CROWDED * tops[0]) & (flux > 0))
    # Of the sources that were sharpened, the stars are those that gained about as much as any did.
    gain = tops[1, alone] / tops[0, alone]
    chosen = alone[gain > gain[:SHOWN].max(initial=0) / 2][:SHOWN]
    if not chosen.size:
        return None
    before, after = stamps[:, chosen] / flux[chosen, None]
    core = np.maximum(after, 0) * (distance <= max(fwhm, 1)) + np.finfo(float).tiny
    radii = np.hypot(*(steps - (core @ steps / core.sum(axis=1))[:, None] for steps in (down, across)))
    order = np.argsort(radii, axis=1)[:, : np.count_nonzero(distance <= max(REACH * fwhm, 1))]
    return StarProfiles._make(np.take_along_axis(part, order, axis=1) for part in (radii, before, after))


def draw_star_profiles(axes: Axes, profiles: StarProfiles) -> None:
    """Plot every pixel of every star against its distance, on an asinh scale that shows the wings and any ring."""
    for shares, (label, colour) in zip(profiles[1:], STYLES, strict=True):
        axes.plot(profiles.radii.ravel(), shares.ravel(), ".", color=colour, ms=2.5, alpha=0.6, label=label)
    axes.set_yscale("asinh", linear_width=(knee := 10 ** np.floor(np.log10(profiles.before.max() / 10))))
    axes.set_yticks([0, *(tick for tick in knee * 10.0 ** np.arange(5) if tick <= profiles.after.max())])
    axes.legend(frameon=False, fontsize=8, markerscale=3)
    style_chart(axes, f"Share of the flux in a pixel, for {len(profiles.radii)} stars", "distance (px)")


def draw_enclosed_flux(axes: Axes, profiles: StarProfiles) -> None:
    """Plot the median star's curve of growth."""
    for shares, (label, colour) in zip(profiles[1:], STYLES, strict=True):
        axes.plot(
            np.median(profiles.radii, axis=0), np.median(shares.cumsum(axis=1), axis=0), color=colour, label=label
        )
    axes.legend(frameon=False, fontsize=8, loc="lower right")
    style_chart(axes, "Flux within an aperture", "radius (px)")
