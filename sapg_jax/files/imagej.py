"""ImageJ's description of a TIFF: its calibration of space and of intensity."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from sapg_jax.files.image_file import ImageFile
from sapg_jax.files.resolution import MICRONS_PER_CENTIMETRE, in_one_unit, spelled

LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
"""Keys that tifffile works out again from the array that it writes."""
BINARY = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")
"""Keys that are stored in a tag of their own, and not in the description."""
BEYOND_PIXEL_SIZE = ("spacing", "finterval", *BINARY)
"""Keys whose loss a user should hear of."""
INTENSITY = ("cf", "c0", "c1", "c2", "c3", "c4", "zeroclip")
DISPLAY_RANGE = ("min", "max", "Ranges")
NO_FUNCTION = 20
FUNCTIONS: dict[int, tuple[int, Callable[[np.ndarray, list[float]], np.ndarray]]] = {
    **dict.fromkeys(range(4), (2, polyval)),
    4: (2, lambda x, c: c[0] * np.exp(c[1] * x)),
    5: (2, lambda x, c: c[0] * x ** c[1]),
    6: (2, lambda x, c: c[0] * np.log(c[1] * x)),
    7: (4, lambda x, c: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1])),
}
"""By ``cf``: the fewest coefficients, and the polynomial, exponential, power, logarithm or Rodbard curve."""
ESCAPE = re.compile(r"\\u([0-9A-Fa-f]{4})")
"""The description is a Java properties file, which spells every character outside ASCII so."""


def read_fields(metadata: dict[str, Any]) -> dict[str, Any]:
    """Give the fields worth keeping, with their text unescaped."""

    def plain(text: str) -> str:
        units = ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
        return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")

    return {
        key: plain(value) if isinstance(value, str) and key not in BINARY else value
        for key, value in metadata.items()
        if key not in LAYOUT
    }


def written_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Invert `read_fields`. ImageJ applies no intensity calibration to the floats that we write."""

    def escaped(text: str) -> str:
        units = np.frombuffer(text.encode("utf-16-le"), "<u2")
        return "".join(chr(unit) if 32 <= unit < 127 else f"\\u{unit:04X}" for unit in units)

    return {
        escaped(key): escaped(value) if isinstance(value, str) and key not in BINARY else value
        for key, value in fields.items()
        if key not in INTENSITY
    }


def read_pixel_size(
    fields: dict[str, Any], resolution: tuple[float, float] | None, per_centimetre: bool
) -> tuple[float, float, str] | None:
    """Give the pixel size, if the description names a unit for the resolution."""
    unit = spelled(str(fields.get("unit", "")))
    if resolution is None or unit in ("pixel", "pixels", ""):
        return None
    # Micro-Manager counts pixels per centimetre, and names the unit that ImageJ is to show.
    length = MICRONS_PER_CENTIMETRE if per_centimetre and unit == "µm" else 1.0
    return in_one_unit(length / resolution[0], unit, length / resolution[1], str(fields.get("yunit", unit)))


def calibrated(image: ImageFile) -> ImageFile:
    """Apply the intensity calibration, which ImageJ does to grey integers of 8 and 16 bits."""
    fields, data = image._carried.get("imagej", {}), image.data
    coloured = image.channel_axis is not None and image.colour
    if fields.get("cf", NO_FUNCTION) == NO_FUNCTION or data.dtype.kind != "u" or data.itemsize > 2 or coloured:
        return image
    coefficients = [fields[key] for key in INTENSITY[1:6] if isinstance(fields.get(key), int | float)]
    if fields["cf"] not in FUNCTIONS or len(coefficients) < FUNCTIONS[fields["cf"]][0]:
        note = f"ImageJ's intensity calibration (cf={fields['cf']}) is not one that can be applied, and was dropped"
        return replace(image, notes=(*image.notes, note))
    with np.errstate(all="ignore"):
        table = FUNCTIONS[fields["cf"]][1](np.arange(2.0 ** (8 * data.itemsize)), coefficients).astype(np.float32)
    table[~np.isfinite(table)] = np.nan
    values = (np.maximum(table, 0) if fields.get("zeroclip") else table)[data]
    note = f"ImageJ's intensity calibration was applied, so the values are in {fields.get('vunit', 'its unit')}"
    if undefined := np.count_nonzero(np.isnan(values)):
        note += f"; it is undefined at {undefined} pixels, which are missing"
    kept = {key: value for key, value in fields.items() if key not in DISPLAY_RANGE}
    carried = {**image._carried, "imagej": kept}
    return replace(image, data=values, white=None, notes=(*image.notes, note), _carried=carried)
