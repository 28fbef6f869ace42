"""Which axes of a FITS array are the picture, and which holds colours or other channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from sapg_jax.files.fits_header import CHANNELS, COLOURS, is_sky, number
from sapg_jax.files.image_file import MAX_COLOURS

FILTER_COLOURS = frozenset("RGBCMYW")
DEMOSAICED = 3
"""The planes of a cube that was made from a mosaic. It often keeps the BAYERPAT of its source."""


class Axes(NamedTuple):
    """The `ImageFile`'s channel axis and colour flag, and the picture's axes from 0 in FITS's order."""

    channel_axis: int | None
    colour: bool
    picture: tuple[int, int]


def _channels(header: fits.Header, sides: dict[int, int]) -> tuple[int | None, bool]:
    """Give the FITS number of the axis of channels, if there is one, and whether they are colours."""
    kinds = {axis: str(header.get(f"CTYPE{axis}") or "").strip().upper() for axis in sides}
    for axis, kind in kinds.items():
        if kind in (COLOURS, CHANNELS):
            return axis, kind == COLOURS
    first, sky = min(sides), [axis for axis in sides if is_sky(header, axis)]
    # A spectral or Stokes axis that comes before the sky's cannot be a stack's, whose axes come last.
    if len(sky) == 2 and (before := [axis for axis in sides if axis < sky[1] and axis not in sky]):
        return before[0], False
    if sides[first] > MAX_COLOURS or first in sky:
        return None, True
    return first, not kinds[first]


def read_axes(header: fits.Header, shape: Sequence[int]) -> Axes:
    """Say what the axes of an array of this stored shape hold, once those of length 1 are dropped."""
    sides = {axis: side for axis, side in enumerate(reversed(shape), start=1) if side > 1}
    if len(sides) < 2:
        return Axes(None, True, (0, 1))
    channels, colour = _channels(header, sides) if len(sides) > 2 else (None, True)
    horizontal, vertical, *_ = (axis - 1 for axis in sides if axis != channels)
    index = None if channels is None else sorted(sides, reverse=True).index(channels)
    return Axes(index, colour, (horizontal, vertical))


def bayer_pattern(header: fits.Header, shape: Sequence[int]) -> str | None:
    """Give the colours of the first cell, if an image of this shape, without channels, is a mosaic."""
    pattern = str(header.get("BAYERPAT") or header.get("COLORTYP") or "").strip().upper()
    if len(pattern) != 4 or not FILTER_COLOURS.issuperset(pattern) or tuple(shape[-3:-2]) == (DEMOSAICED,):
        return None
    offsets = [int(number(header, keyword, 0)) % 2 for keyword in ("YBAYROFF", "XBAYROFF")]
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), offsets, axis=(0, 1)).ravel())
