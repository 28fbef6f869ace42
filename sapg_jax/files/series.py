"""Choose one of the several images that a TIFF or a microscope's file holds."""

import math
from collections.abc import Sequence

from sapg_jax.errors import InputError

MOST_LISTED = 12
"""A plate has hundreds of positions, and a message has one line."""


def choose_series(shapes: Sequence[Sequence[int]], part: int | str | None) -> tuple[int, tuple[str, ...]]:
    """Pick the series that was asked for, or else the largest, with a note if there were others."""
    if not shapes:
        raise InputError("the file has no image")
    listing = ", ".join(f"{i} ({' x '.join(map(str, shape))})" for i, shape in enumerate(shapes[:MOST_LISTED]))
    listing += f" and so on to {len(shapes) - 1}" if len(shapes) > MOST_LISTED else ""
    if part is not None:
        if str(part) not in map(str, range(len(shapes))):
            raise InputError(f"--series {part} does not name an image; its series are {listing}")
        return int(part), ()
    if len(shapes) == 1:
        return 0, ()
    sizes = [math.prod(shape) for shape in shapes]
    if sizes.count(max(sizes)) > 1:
        raise InputError(f"it has several images, in series {listing}; choose one with --series")
    return sizes.index(max(sizes)), (f"the largest of the series {listing} was read; --series chooses another",)
