"""Turn a picture upright by its EXIF orientation, which JPEG, PNG and TIFF share."""

import itertools
from dataclasses import replace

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


def upright(image: ImageFile, orientation: object) -> ImageFile:
    """Give the image as a viewer shows it. An absent or invalid orientation leaves it alone."""
    if not isinstance(orientation, int) or orientation not in TURNS:
        return image
    transpose, *reverse = TURNS[orientation]

    def turn(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
        rows, columns = [axis for axis in range(array.ndim) if axis != channel_axis][-2:]
        array = array.swapaxes(rows, columns) if transpose else array
        return np.flip(array, tuple(itertools.compress((rows, columns), reverse)))

    size, carried, noise = image.pixel_size, dict(image._carried), image._noise
    if transpose and noise.quantisation is not None:
        noise = replace(noise, quantisation=noise.quantisation.T)
    if transpose and size:
        size = (size[1], size[0], size[2])
    if transpose and carried.get("dpi"):
        carried["dpi"] = carried["dpi"][::-1]
    return replace(
        image,
        data=turn(image.data, image.channel_axis),
        opacity=None if image.opacity is None else turn(image.opacity, None),
        pixel_size=size,
        notes=(*image.notes, f"the picture was turned upright, by its EXIF orientation {orientation}"),
        _noise=noise,
        _carried=carried,
    )
