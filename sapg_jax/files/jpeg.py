"""JPEG, through Pillow."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from sapg_jax.files.checked_writer import CheckedWriter
from sapg_jax.files.exif import read_exif
from sapg_jax.files.image_file import ImageFile, check_size, guess_channel_axis
from sapg_jax.files.orientation import upright
from sapg_jax.files.resolution import dpi_of, size_from_dpi, valid_dpi
from sapg_jax.result.doubts import Doubt

QUALITY = 95
"""High enough to keep the detail that was just restored. Past it, files grow and look no better."""
LARGEST_FIELD = 65_533
"""The most that a JPEG's resolution, or the length of its EXIF block, can be."""
COMPRESSED = (
    "JPEG compression hides the noise, so the blur is often underestimated or missed. Use an uncompressed "
    "original if there is one, or a larger --sigma2, which sharpens more but may ring"
)
"""It empties the high frequencies, where noise is measured, and its own error is taken for sharp detail."""


def read(path: Path, max_pixels: int, part: int | str | None) -> ImageFile:
    """Read a JPEG, upright."""
    # Image.open would apply Pillow's own limit on pixels in place of ours.
    with JpegImagePlugin.JpegImageFile(path) as file:
        check_size((file.height, file.width), max_pixels)
        info, inks = dict(file.info), file.mode == "CMYK"
        data = np.array(file.convert("RGB") if inks else file)
        # With steps of 1, only colour loses more than a rounding: to its conversion and its subsampling.
        lossy = data.ndim == 3 or any(max(table) > 1 for table in file.quantization.values())
    exif, dpi = read_exif(info.get("exif")), valid_dpi(info.get("dpi"))
    image = ImageFile(
        data=data,
        format="jpeg",
        channel_axis=guess_channel_axis(data.shape),
        white=255.0,
        pixel_size=size_from_dpi(dpi),
        icc_profile=None if inks else info.get("icc_profile"),
        header=exif.text or {},
        notes=("CMYK was converted to RGB, without its colour profile",) if inks else (),
        warnings=(Doubt("jpeg", COMPRESSED),) if lossy else (),
        _carried={"dpi": dpi, "exif": exif.block},
    )
    return upright(image, exif.orientation)


def write(path: Path, image: ImageFile) -> None:
    """Write 8-bit grey or RGB, with colour at full resolution."""
    options: dict[str, Any] = {"quality": QUALITY, "subsampling": 0, "icc_profile": image.icc_profile}
    if (dpi := dpi_of(image)) and max(dpi) <= LARGEST_FIELD:
        options["dpi"] = dpi
    if (exif := image._carried.get("exif")) and len(exif) <= LARGEST_FIELD:
        options["exif"] = exif
    with CheckedWriter(path) as file:
        Image.fromarray(image.data).save(file, "JPEG", **options)
