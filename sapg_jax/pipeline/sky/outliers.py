"""Look for a sky's outliers again, now that its blur says how sharp a star can be."""

import numpy as np

from sapg_jax.noise_level import pixel_noise
from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.pipeline.sky.recognise import in_light
from sapg_jax.stars.planes import filled, floor_of, smooth
from sapg_jax.stars.profile import Profile

STRIP_PIXELS = 2**21
"""A large picture is searched in strips of about this size, to bound the memory."""
LIKE_OUTLIERS = 1.5
"""The first search, which knows no blur, can take the peak of a star that is narrower than this for an outlier."""


MARGIN, SHARPER = 0.8, 2.5
"""That share is multiplied by the first, and raised to the second, which spares stars down to 0.6 of the width."""
NOISE = 3.0
"""Each pixel is given the benefit of this many standard deviations."""


def _neighbours(plane: np.ndarray) -> np.ndarray:
    """Give the geometric mean of the two neighbours of each pixel, along whichever axis that is less."""
    edged = np.pad(np.maximum(plane, 0), 1, mode="edge")
    return np.sqrt(np.minimum(edged[:-2, 1:-1] * edged[2:, 1:-1], edged[1:-1, :-2] * edged[1:-1, 2:]))


def too_sharp(plane: np.ndarray, noise: np.ndarray, kernel: np.ndarray, fwhm: float) -> np.ndarray:
    """Find the pixels that no scene can give under this kernel.

    In the image of a point, the geometric mean of a pixel's two neighbours is at least a certain share of the pixel. By
    the Cauchy–Schwarz inequality, that holds for any sum of such images too.
    """
    bright = kernel > kernel.max() / 4
    share = MARGIN * float(np.min(_neighbours(kernel)[bright] / kernel[bright])) ** SHARPER
    whole = filled(plane)
    above = (whole - floor_of(smooth(whole, fwhm / 2), fwhm)) / noise
    return (_neighbours(np.maximum(above, 0) + NOISE) < share * (above - NOISE)) & np.isfinite(plane)


def _revised(part: Picture, channel: int, kernel: np.ndarray, gain: float, fwhm: float, reading: Reading) -> np.ndarray:
    repaired, absent = part.repaired[..., channel], (part.missing & ~part.repaired)[..., channel]
    plane = in_light(part.values[..., channel], absent, reading)
    if absent.all() or not (unit := np.nanmax(plane) - np.nanmin(plane)):
        return repaired
    plane = (plane - np.nanmin(plane)) / unit
    whole = filled(plane)
    noise = np.hypot(pixel_noise(plane), np.sqrt(gain / unit * np.maximum(smooth(whole, 1) - np.median(whole), 0)))
    sharp = too_sharp(plane, noise, kernel, fwhm)
    if fwhm >= LIKE_OUTLIERS:
        return repaired | sharp
    # A star, however narrow, lights the pixels around its peak. An outlier leaves them as those further out are.
    around = filled(np.where(repaired, np.nan, plane))
    starlit = smooth(around, 0.7) - smooth(around, 2.0) > noise
    return sharp | (repaired & ~(starlit & (whole > around)))


def with_outliers(
    picture: Picture, defects: Defects, kernel: np.ndarray, gain: float, reading: Reading
) -> tuple[Picture, Defects]:
    """Add what is sharper than the narrowest `kernel` to the outliers, and take the peaks of stars from them."""
    (rows, columns, channels), fwhm = picture.values.shape, Profile(kernel).fwhm
    repaired, overlap = np.zeros(picture.values.shape, bool), int(8 * fwhm)
    height = max(STRIP_PIXELS // columns, 4 * overlap)
    for top in range(0, rows, height):
        part = picture.crop(np.s_[(start := max(top - overlap, 0)) : top + height + overlap])
        for channel in range(channels):
            repaired[top : top + height, :, channel] = _revised(part, channel, kernel, gain, fwhm, reading)[
                top - start :
            ][:height]
    count = int(np.count_nonzero(repaired))
    notes = [note for note in defects.notes if not note.startswith(f"{defects.outliers} outliers")]
    notes += [f"{count} outliers (hot or dead pixels, or cosmic rays) were left out, and are filled in"] * bool(count)
    marked = picture._replace(missing=picture.missing & ~picture.repaired | repaired, repaired=repaired)
    return marked, defects._replace(outliers=count, notes=notes)
