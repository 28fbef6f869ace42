"""Bayer mosaics, which are restored as four planes of half the size and written as mosaics again.

Each plane sees the same blur and has independent noise, which is not true of a demosaiced picture.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.files.exif import turned
from sapg_jax.files.image_file import ImageFile

CELL = ((0, 0), (0, 1), (1, 0), (1, 1))
BAYER_PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")


class Mosaic(NamedTuple):
    """The colours of the first 2 × 2 cell, row by row, and the sensor's rows and columns."""

    pattern: str
    shape: tuple[int, int]

    @property
    def places(self) -> list[tuple[int, int]]:
        """Give each plane's place in the cell. Red, green and blue come first, as figures show them."""
        if self.pattern not in BAYER_PATTERNS:
            return list(CELL)
        order = (*map(self.pattern.index, "RGB"), self.pattern.rindex("G"))
        return [CELL[index] for index in order]

    def planes(self, samples: np.ndarray) -> np.ndarray:
        """Split an array by place in the cell. An odd side is completed with the last samples of each colour."""
        odd = [(0, 0)] * (samples.ndim - 2) + [(0, side % 2) for side in self.shape]
        even = np.pad(samples, odd, mode="reflect")
        return np.stack([even[..., row::2, column::2] for row, column in self.places], axis=-1)

    def samples(self, planes: np.ndarray) -> np.ndarray:
        """Invert `planes`."""
        *stack, rows, columns, _ = planes.shape
        even = np.empty((*stack, 2 * rows, 2 * columns), planes.dtype)
        for index, (row, column) in enumerate(self.places):
            even[..., row::2, column::2] = planes[..., index]
        return even[..., : self.shape[0], : self.shape[1]]


def mosaic_of(image: ImageFile) -> Mosaic | None:
    """Give the mosaic whose planes an image holds, if it does."""
    return image._carried.get("mosaic")


def _scaled(size: tuple[float, float, str] | None, factor: float) -> tuple[float, float, str] | None:
    return size and (factor * size[0], factor * size[1], size[2])


def upright_pattern(pattern: str, shape: tuple[int, ...], orientation: object) -> str:
    """Give the pattern of a mosaic of this stored shape once it is turned upright."""
    corner = np.tile(np.reshape(list(pattern), (2, 2)), (2, 2))[: 2 + shape[-2] % 2, : 2 + shape[-1] % 2]
    return "".join(turned(corner, orientation)[:2, :2].ravel())


def split(image: ImageFile, pattern: str) -> ImageFile:
    """Give a grey image of a sensor's samples as four channels."""
    if image.channel_axis is not None or image.opacity is not None or min(image.data.shape[-2:]) < 2:
        raise InputError(f"it claims to be a colour mosaic, but its shape is {image.data.shape}")
    mosaic = Mosaic(pattern, image.data.shape[-2:])
    note = (
        f"the {pattern} colour mosaic is treated as four planes of half its size, so the FWHM, the kernel and "
        "the blur's parameters count cells of 2 × 2 sensor pixels"
    )
    return replace(
        image,
        data=mosaic.planes(image.data),
        channel_axis=image.data.ndim,
        colour=True,
        pixel_size=_scaled(image.pixel_size, 2),
        notes=(*image.notes, note),
        _carried={**image._carried, "mosaic": mosaic, "pattern": pattern, "mosaic_note": note},
    )


def joined(image: ImageFile) -> ImageFile:
    """Invert `split`, keeping the pattern for the writers. Any other image is given back as it is."""
    if (mosaic := mosaic_of(image)) is None:
        return image
    return replace(
        image,
        data=mosaic.samples(image.data),
        channel_axis=None,
        pixel_size=_scaled(image.pixel_size, 0.5),
        notes=tuple(note for note in image.notes if note != image._carried["mosaic_note"]),
        _carried={**image._carried, "mosaic": None},
    )
