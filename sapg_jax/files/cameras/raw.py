"""Camera raw and DNG, through LibRaw.

A Bayer sensor's samples are restored as they were recorded, and developed only when a picture is written. Other
sensors' files are developed first.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from sapg_jax.errors import InputError
from sapg_jax.files import mosaic
from sapg_jax.files.exif import turned, upright
from sapg_jax.files.failures import printed_complaints
from sapg_jax.files.image_file import ImageFile, check_size, guess_channel_axis, squeezed, with_missing

WORD = 65535.0
ORIENTATIONS = {1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}
"""EXIF's number for each of LibRaw's flips."""
COMPLAINT = b"unknown file: "
"""LibRaw prints this before it says that data in memory is damaged, and then often carries on."""
DEVELOPED = "the raw data was developed to linear RGB in sRGB's primaries, at the camera's white balance"

libraw: Any = rawpy
"""Its compiled names are exported in a way that type checkers do not follow."""


@contextmanager
def _opened(content: bytes) -> Iterator[Any]:
    """Yield a file whose header has been read, but not its samples."""
    try:
        with printed_complaints(COMPLAINT), libraw.RawPy() as raw:
            raw.open_buffer(io.BytesIO(content))
            yield raw
    except libraw.LibRawFileUnsupportedError:
        raise InputError(
            "it is damaged, or from a camera that LibRaw does not know; try converting it to DNG"
        ) from None
    except libraw.LibRawError as error:
        reason = error.args[0] if error.args else type(error).__name__
        raise ValueError(reason.decode() if isinstance(reason, bytes) else reason) from error


def _developed(raw: Any) -> np.ndarray:
    """Demosaic, with no curve and with a scale that does not depend on the picture."""
    options = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0.0}
    return squeezed(raw.postprocess(use_camera_wb=True, output_bps=16, **options))


def _bayer_pattern(raw: Any) -> str | None:
    if raw.raw_type != libraw.RawType.Flat or np.shape(raw.raw_pattern) != (2, 2) or raw.sizes.pixel_aspect != 1:
        return None
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    pattern = "".join(chr(raw.color_desc[raw.raw_color(top + row, left + column)]) for row, column in mosaic.CELL)
    return pattern if pattern in mosaic.BAYER_PATTERNS else None


def _header(raw: Any) -> dict[str, str]:
    other = raw.other
    settings = {"ISO": other.iso_speed, "ExposureTime": other.shutter_speed, "FNumber": other.aperture}
    return {key: f"{value:g}" for key, value in (settings | {"FocalLength": other.focal_length}).items() if value}


def read(path: Path, max_pixels: int, part: int | str | None) -> ImageFile:
    """Read a raw file, upright: as the four planes of its Bayer mosaic, or else as linear RGB."""
    content, carried = path.read_bytes(), {"linear": True, "unkept": ["EXIF"]}
    with _opened(content) as raw:
        check_size((raw.sizes.height, raw.sizes.width), max_pixels)
        raw.unpack()
        header, orientation = _header(raw), ORIENTATIONS.get(raw.sizes.flip)
        if (pattern := _bayer_pattern(raw)) is None:
            data = _developed(raw)
            fields = {"channel_axis": guess_channel_axis(data.shape), "white": WORD, "notes": (DEVELOPED,)}
            return ImageFile(data=data, format="raw", header=header, _carried=carried, **fields)
        data, white = raw.raw_image_visible.copy(), float(raw.white_level)
    image = ImageFile(data=data, format="raw", white=white, header=header, _carried={**carried, "raw": content})
    return mosaic.split(upright(image, orientation), mosaic.upright_pattern(pattern, data.shape, orientation))


def develop(image: ImageFile) -> ImageFile:
    """Put the samples of a whole mosaic in place of those of its raw file, and give the picture that they make."""
    missing = ~np.isfinite(image.data)
    with _opened(image._carried["raw"]) as raw:
        raw.unpack()
        samples = turned(raw.raw_image_visible, ORIENTATIONS.get(raw.sizes.flip))
        np.copyto(samples, np.rint(np.clip(image.data, 0, WORD)), casting="unsafe", where=~missing)
        data = _developed(raw)
    if data.shape[:2] == missing.shape:
        data = with_missing(data, missing[..., None])
    carried = {**image._carried, "raw": None, "pattern": None}
    data = data.astype(np.float32)
    return replace(image, data=data, channel_axis=2, white=WORD, notes=(DEVELOPED,), _carried=carried)
