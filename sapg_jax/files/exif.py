"""The EXIF block of a photograph, and turning a picture upright by its orientation."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapg_jax.files.image_file import ImageFile

ORIENTATION_TAG = 274
TURNS = {
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}
"""For each orientation: whether to transpose, then to reverse the rows, then to reverse the columns."""
PREFIX = b"Exif\0\0"
"""What JPEG puts before the block, and PNG does not."""


def turned(array: np.ndarray, orientation: object, channel_axis: int | None = None) -> np.ndarray:
    """View an array as a viewer shows it. An absent or invalid orientation leaves it alone."""
    if not isinstance(orientation, int) or orientation not in TURNS:
        return array
    transpose, *reverse = TURNS[orientation]
    rows, columns = [axis for axis in range(array.ndim) if axis != channel_axis][-2:]
    array = array.swapaxes(rows, columns) if transpose else array
    return np.flip(array, tuple(itertools.compress((rows, columns), reverse)))


def upright(image: ImageFile, orientation: object) -> ImageFile:
    """Turn an image, and all that depends on which of its sides is which."""
    if not isinstance(orientation, int) or orientation not in TURNS:
        return image
    transpose = TURNS[orientation][0]
    size, carried, noise = image.pixel_size, dict(image._carried), image._noise
    if transpose and noise.quantisation is not None:
        noise = replace(noise, quantisation=noise.quantisation.T)
    if transpose and size:
        size = (size[1], size[0], size[2])
    if transpose and carried.get("dpi"):
        carried["dpi"] = carried["dpi"][::-1]
    return replace(
        image,
        data=turned(image.data, orientation, image.channel_axis),
        opacity=None if image.opacity is None else turned(image.opacity, orientation),
        pixel_size=size,
        notes=(*image.notes, f"the picture was turned upright, by its EXIF orientation {orientation}"),
        _noise=noise,
        _carried=carried,
    )


class Exif(NamedTuple):
    """The orientation, the block with that taken out (the output is upright), and its readable tags."""

    orientation: object = None
    block: bytes | None = None
    text: dict[str, str] | None = None


def read_exif(block: bytes | None) -> Exif:
    """Read a block. A damaged one gives what could be read, since the pixels do not depend on it."""
    from PIL import ExifTags, Image

    if not block:
        return Exif()
    exif, orientation = Image.Exif(), None
    try:
        exif.load(block)
        orientation = exif.pop(ORIENTATION_TAG, None)
        # Asking for a directory that is absent would add an empty one to the output.
        tags = {**exif, **(exif.get_ifd(ExifTags.IFD.Exif) if ExifTags.IFD.Exif in exif else {})}
        text = {
            ExifTags.TAGS[tag]: str(value).strip("\0 ")
            for tag, value in tags.items()
            if tag in ExifTags.TAGS and not isinstance(value, bytes | dict)
        }
        return Exif(orientation, exif.tobytes() if len(exif) else None, text)
    except Exception:
        return Exif(orientation)
