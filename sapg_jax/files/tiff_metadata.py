"""The pixel size and the descriptions of a TIFF: plain tags, ImageJ's, OME's and our own."""

import io
import json
from typing import Any

import numpy as np
import tifffile
from PIL import JpegImagePlugin
from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT

from sapg_jax.errors import InputError
from sapg_jax.files import geotiff, imagej, jpeg
from sapg_jax.files.ome import read_ome
from sapg_jax.files.resolution import pixel_size, size_from_dpi, valid_dpi

UNITS_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25_400.0}
"""By the value of the ResolutionUnit tag: inch, centimetre, millimetre and micrometre."""
LARGEST_RATIONAL = 2**32 - 1
TEXT_TAGS = {
    269: "DocumentName",
    271: "Make",
    272: "Model",
    306: "DateTime",
    315: "Artist",
    33432: "Copyright",
}
UNKEPT_TAGS = {700: "XMP", 34665: "EXIF", 34853: "GPS position", 51123: "Micro-Manager settings"}
CFA_SHAPE, CFA_PATTERN = 33421, 33422
CFA_COLOURS = "RGBCMYW"
OWN_SIZE = "pixel_size"
"""Our key in tifffile's JSON description. It holds any unit and any size, which the resolution does not."""
JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
MARKER = 2
"""The length of the marks that begin and end a JPEG stream."""


def cfa_pattern(page: tifffile.TiffPage) -> str | None:
    """Give the colours of the first cell, if the page is a sensor's mosaic."""
    codes, shape = page.tags.valueof(CFA_PATTERN), page.tags.valueof(CFA_SHAPE, (2, 2))
    if page.photometric != PHOTOMETRIC.CFA and (codes is None or page.samplesperpixel > 1):
        return None
    if codes is None or tuple(np.ravel(shape)) != (2, 2) or len(codes) != 4 or max(codes) >= len(CFA_COLOURS):
        raise InputError("it is a colour mosaic without a pattern of 2 x 2 pixels; demosaic it first")
    return "".join(CFA_COLOURS[code] for code in codes)


def _jpeg_fields(page: tifffile.TiffPage) -> dict[str, Any]:
    """Read the quantisation of the first strip or tile, whose tables may be in a tag of their own."""
    stored = [(start, count) for start, count in zip(page.dataoffsets, page.databytecounts, strict=False) if count]
    if page.compression not in JPEGS or not stored:
        return {}
    page.parent.filehandle.seek(stored[0][0])
    stream = page.parent.filehandle.read(stored[0][1])
    stream = page.jpegtables[:-MARKER] + stream[MARKER:] if page.jpegtables else stream
    try:
        return jpeg.compression(JpegImagePlugin.JpegImageFile(io.BytesIO(stream)))
    except (SyntaxError, KeyError, OSError):
        # Lossless JPEG has no table, and Pillow opens only 8 bits.
        return {}


def _own_size(page: tifffile.TiffPage) -> tuple[float, float, str] | None:
    try:
        horizontal, vertical, unit = json.loads(page.shaped_description or "")[OWN_SIZE]
        return pixel_size(horizontal, vertical, str(unit))
    except (ValueError, KeyError, TypeError):
        return None


def read_metadata(file: tifffile.TiffFile, index: int) -> dict[str, Any]:
    """Give the `ImageFile` fields that describe one series of a file."""
    page = file.series[index].keyframe
    # Micro-Manager writes the largest number that it can for an objective that was never calibrated.
    stated = page.tags.valueof("XResolution") not in (None, (LARGEST_RATIONAL, 1))
    resolution = valid_dpi(page.resolution) if stated else None
    per_inch = UNITS_PER_INCH.get(page.resolutionunit)
    dpi = (resolution[0] * per_inch, resolution[1] * per_inch) if resolution and per_inch else None
    size = _own_size(page) or size_from_dpi(dpi)
    tags = {code: page.tags.valueof(code) for code in TEXT_TAGS if isinstance(page.tags.valueof(code), str)}
    header = {TEXT_TAGS[code]: text for code, text in tags.items()}
    carried: dict[str, Any] = {
        "dpi": dpi,
        "tiff_tags": tags,
        "geotiff": geotiff.read_tags(page),
        "placed": any(code in page.tags for code in geotiff.PLACEMENT),
        "unkept": [name for code, name in UNKEPT_TAGS.items() if code in page.tags],
    }
    if file.imagej_metadata:
        fields = carried["imagej"] = imagej.read_fields(file.imagej_metadata)
        header |= {key: str(value) for key, value in fields.items() if isinstance(value, str | int | float)}
        carried["microscope"] = any(key in fields for key in imagej.BEYOND_PIXEL_SIZE)
        size = imagej.read_pixel_size(fields, resolution, page.resolutionunit == RESUNIT.CENTIMETER) or size
    if file.ome_metadata and (ome := read_ome(file.ome_metadata, index)):
        more = any(not key.startswith(("PhysicalSizeX", "PhysicalSizeY")) for key in ome.header)
        carried |= {"ome": ome, "microscope": more}
        header |= ome.header
        size = ome.pixel_size or size
    if page.description and not (file.is_imagej or file.is_ome or page.description == page.shaped_description):
        header["ImageDescription"] = carried["description"] = page.description
    profile = page.iccprofile if isinstance(page.iccprofile, bytes) else None
    return {"pixel_size": size, "icc_profile": profile, "header": header, "_carried": carried, **_jpeg_fields(page)}
