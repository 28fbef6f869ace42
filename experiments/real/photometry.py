"""What an astronomer would measure of a restored sky, with photutils and SciPy in place of our own code."""

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from experiments.common import Row
from experiments.real.scoring import MAD_TO_SIGMA, new_dark_pixels

APERTURE, ANNULUS = 2.0, (3.0, 5.0)
"""Radii, in the stars' FWHM before the restoration."""
BRIGHT = 30.0
"""A star is measured if its peak is this many standard deviations above the sky."""
ISOLATION = 0.05
"""No other peak within the annulus's inner radius, and one FWHM more, reaches this share of an isolated star's."""
STELLAR = 0.2
"""A source whose width is within this share of the stars' is one of them, and is not saturated."""
LIMITS = {"width_ratio": 0.7, "flux_change": 0.02, "shift": 0.1}
"""Each measure is given as its median, and as the number of stars within this limit."""


def gaussian_width(image: np.ndarray, place: np.ndarray, fwhm: float) -> float:
    """Give the FWHM of the round Gaussian on a constant that fits the pixels around `place`."""
    radius = int(np.ceil(2 * fwhm))
    down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    stamp = image[place[0] + down, place[1] + across]
    stamp = (stamp - stamp.min()) / np.ptp(stamp)

    def misfit(x: np.ndarray) -> np.ndarray:
        return (x[0] * 0.5 ** (4 * ((down - x[1]) ** 2 + (across - x[2]) ** 2) / x[3] ** 2) + x[4] - stamp).ravel()

    return abs(float(least_squares(misfit, [1, 0, 0, 0.8 * fwhm, 0]).x[3]))


def isolated_stars(observed: np.ndarray, fwhm: float) -> np.ndarray:
    """Choose the stars to measure, from the input alone."""
    image, reach = np.nan_to_num(observed), int((ANNULUS[0] + 1) * fwhm)
    above = image - ndimage.median_filter(image, 15)
    tops = np.where(above == ndimage.maximum_filter(above, 3), above, 0)
    others = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    rival = ndimage.maximum_filter(tops, footprint=(others > 0) & (others <= reach))
    chosen = (tops > BRIGHT * MAD_TO_SIGMA * np.median(np.abs(above))) & (rival < ISOLATION * tops)
    chosen &= ndimage.minimum_filter(np.isfinite(observed), 2 * int(ANNULUS[1] * fwhm) + 3, mode="constant")
    places = np.argwhere(chosen)
    return places[np.abs(np.array([gaussian_width(image, place, fwhm) for place in places]) / fwhm - 1) < STELLAR]


def _photometry(image: np.ndarray, places: np.ndarray, fwhm: float) -> tuple[np.ndarray, np.ndarray]:
    from photutils.aperture import ApertureStats, CircularAnnulus, CircularAperture

    sky = ApertureStats(image, CircularAnnulus(places[:, ::-1], *np.multiply(ANNULUS, fwhm))).median
    stars = ApertureStats(image, CircularAperture(places[:, ::-1], APERTURE * fwhm), local_bkg=sky)
    return np.asarray(stars.sum), np.asarray(stars.centroid)


def before_and_after(observed: np.ndarray, restored: np.ndarray, fwhm: float) -> Row:
    """Compare the isolated stars of a frame with their restorations. `fwhm` is their true width."""
    observed, restored = observed.astype(float), restored.astype(float)
    places = isolated_stars(observed, fwhm)
    row: Row = {"new_dark_pixels": new_dark_pixels(observed, restored)}
    if not len(places):
        return row | {"stars": 0}
    (flux, centre), (new_flux, new_centre) = (_photometry(image, places, fwhm) for image in (observed, restored))
    widths = [gaussian_width(restored, place, fwhm) / gaussian_width(observed, place, fwhm) for place in places]
    changes = widths, np.abs(new_flux / flux - 1), np.hypot(*(new_centre - centre).T)
    row |= {"stars": len(places)}
    for (name, limit), values in zip(LIMITS.items(), changes, strict=True):
        row |= {name: float(np.median(values)), f"{name}_within": int(np.sum(np.less_equal(values, limit)))}
    return row
