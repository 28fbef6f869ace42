"""Look for a sky's outliers again, now that its blur says how sharp a star can be."""

import numpy as np

from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.pipeline.sky.recognise import in_light
from sapg_jax.sky.noise import pixel_noise
from sapg_jax.sky.planes import filled, smooth
from sapg_jax.sky.profile import Profile
from sapg_jax.sky.rays import too_sharp

STRIP_PIXELS = 2**21
"""A large picture is searched in strips of about this size, to bound the memory."""
LIKE_OUTLIERS = 1.5
"""The first search, which knows no blur, can take the peak of a star that is narrower than this for an outlier."""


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
