"""What a FITS header says of its detector's noise."""

from dataclasses import replace

import numpy as np
from astropy.io import fits

from sapg_jax.files.fits_header import number
from sapg_jax.files.fits_quality import Quality
from sapg_jax.files.image_file import squeezed
from sapg_jax.result.noise import NoiseHints

READ_NOISE = ("RDNOISE", "READNOIS", "RON", "READNSE")
"""In electrons."""
FRAME_COUNTS = ("NCOMBINE", "STACKCNT", "NDRIZIM")
COUNTS = ("", "adu", "adus", "dn", "count", "counts", "ct")
ELECTRONS = ("electron", "electrons", "e", "e-", "photon", "photons")
CAMERA_SETTINGS = ("OFFSET", "BLKLEVEL", "ISOSPEED", "BAYERPAT")
"""Capture programs for CMOS cameras write these. Their GAIN is a dial's position, and EGAIN the true gain."""
SATURATION = ("SATURATE", "SATLEVEL", "SATURATN", "SATLEV")
MOST_SATURATED = 0.1
"""A level that more of the pixels than this reach belongs to other units than the image's."""


def _electrons_per_count(header: fits.Header) -> float:
    dial = any(keyword in header for keyword in CAMERA_SETTINGS)
    keywords = ("EGAIN",) if dial else ("EGAIN", "GAIN", "CCDGAIN")
    return next((value for keyword in keywords if (value := number(header, keyword, 0)) > 0), 0.0)


def noise_hints(header: fits.Header) -> NoiseHints:
    """Give the value of one photon and the read noise, in the image's units, where the header settles them.

    The keywords describe one raw frame. They outlive stacking and flux calibration, and are then false.
    """
    unit = str(header.get("BUNIT") or "").strip().lower()
    electrons = 1.0 if unit in ELECTRONS else _electrons_per_count(header) if unit in COUNTS else 0.0
    if not electrons or any(number(header, keyword, 1) > 1 for keyword in FRAME_COUNTS):
        return NoiseHints()
    read_noise = next((value for keyword in READ_NOISE if (value := number(header, keyword, 0)) > 0), None)
    return NoiseHints(gain=1 / electrons, read_noise=read_noise and read_noise / electrons)


def with_quality(hints: NoiseHints, header: fits.Header, image: np.ndarray, quality: Quality) -> NoiseHints:
    """Add the header's level of saturation, if any pixel reaches it, and what the extensions say of each pixel."""
    level = next((value for keyword in SATURATION if (value := number(header, keyword, 0)) > 0), None)
    if level is not None and not 0 < np.count_nonzero(image >= level) < MOST_SATURATED * image.size:
        level = None
    errors, flagged = (None if part is None else squeezed(part) for part in (quality.errors, quality.flagged))
    return replace(hints, saturation=level, errors=errors, flagged=flagged, extensions=quality.names)
