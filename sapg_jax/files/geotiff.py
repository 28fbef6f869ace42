"""The tags that place a TIFF on a map, and GDAL's value for pixels without data."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import tifffile

PLACEMENT = {33550: "d", 33922: "d", 34264: "d", 34735: "H", 34736: "d", 34737: "s", 50844: "d"}
"""The type of the pixel scale, tie points, transformation, keys, their numbers and text, and rational polynomials."""
GDAL_METADATA, GDAL_NODATA = 42112, 42113
STATISTICS = re.compile(r'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>')
"""They describe the input's values, and would be false of an output."""
NEARLY_LARGEST = 1 - 1e-5
"""The most negative float is a usual no-data value, and programs print it with as few as six digits."""

Tag = tuple[int, str, int, Any, bool]


def read_tags(page: tifffile.TiffPage) -> list[Tag]:
    """Give the tags that an output of floats should have, in the form that tifffile writes."""
    tags: list[Tag] = []
    for code, kind in PLACEMENT.items():
        if (tag := page.tags.get(code)) is None:
            continue
        # The keys point into the text by position, so it is copied as bytes, which tifffile would trim.
        page.parent.filehandle.seek(tag.valueoffset)
        if kind == "s":
            tags.append((code, kind, 0, page.parent.filehandle.read(tag.count), True))
        else:
            numbers = np.ravel(tag.value).astype(kind).tolist()
            tags.append((code, kind, len(numbers), numbers, True))
    if isinstance(text := page.tags.valueof(GDAL_METADATA), str):
        tags.append((GDAL_METADATA, "s", 0, STATISTICS.sub("", text).encode(), True))
    if tags or GDAL_NODATA in page.tags:
        tags.append((GDAL_NODATA, "s", 0, "nan", True))
    return tags


def nodata_value(page: tifffile.TiffPage) -> int | float | None:
    """Give the stored value that marks a missing pixel, if the pixels' type can hold it. The tag is free text."""
    try:
        number = Decimal(str(page.tags.valueof(GDAL_NODATA, "")).strip().replace(",", "."))
    except InvalidOperation:
        return None
    if number.is_nan() or page.dtype is None:
        return None
    if page.dtype.kind == "f":
        largest, value = float(np.finfo(page.dtype).max), float(number)
        extreme = NEARLY_LARGEST * largest <= abs(value) <= largest / NEARLY_LARGEST
        return float(np.copysign(largest, value)) if extreme else float(page.dtype.type(value))
    if page.dtype.kind not in "iu" or not np.iinfo(page.dtype).min <= number <= np.iinfo(page.dtype).max:
        return None
    return int(number) if number == int(number) else None
