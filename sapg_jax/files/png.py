"""PNG. Pillow reads the metadata and libpng the pixels, since Pillow drops 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from sapg_jax.files.exif import PREFIX, read_exif, upright
from sapg_jax.files.image_file import ImageFile, check_size, guess_channel_axis, split_alpha
from sapg_jax.files.resolution import size_from_dpi, valid_dpi, whole_resolution

BIT_DEPTH_OFFSET = 24
HEADER_END = 33
"""The signature and the IHDR chunk have a fixed length, and metadata may follow them at once."""
INCHES_PER_METRE = 1 / 0.0254
FIXED_POINT = 100_000
"""PNG stores gamma and chromaticities as integers, times this."""
LARGEST_INTEGER = 2**31 - 1


def read(path: Path, max_pixels: int, part: int | str | None) -> ImageFile:
    """Read a PNG of any depth and colour type."""
    # Image.open would apply Pillow's own limit on pixels in place of ours.
    with PngImagePlugin.PngImageFile(path) as file:
        check_size((file.height, file.width), max_pixels)
        info, frames, palette = dict(file.info), file.n_frames, file.mode == "P"
    content = path.read_bytes()
    data, opacity, notes = imagecodecs.png_decode(content), None, []
    white = float(np.iinfo(data.dtype).max)
    if data.ndim == 3 and data.shape[-1] in (2, 4):
        data, opacity = split_alpha(data, white)
    if palette and np.all(data == data[..., :1]):
        data = data[..., 0]
    if content[BIT_DEPTH_OFFSET] < 8 and not palette:
        notes.append(f"the {content[BIT_DEPTH_OFFSET]}-bit values were spread over 0..255, as PNG defines")
    if frames > 1:
        notes.append(f"only the first of the animation's {frames} frames was read")
    exif, dpi = read_exif(info.get("exif")), valid_dpi(info.get("dpi"))
    text = {str(key): str(value) for key, value in info.items() if isinstance(value, str)}
    colour_space = {key: info[key] for key in ("gamma", "srgb", "chromaticity") if key in info}
    image = ImageFile(
        data=data,
        format="png",
        channel_axis=guess_channel_axis(data.shape),
        opacity=opacity,
        white=white,
        pixel_size=size_from_dpi(dpi),
        icc_profile=info.get("icc_profile"),
        header={**(exif.text or {}), **text},
        notes=tuple(notes),
        _carried={"dpi": dpi, "exif": exif.block, "png_text": text, **colour_space},
    )
    return upright(image, exif.orientation)


def _metadata(image: ImageFile, per_metre: tuple[int, int] | None) -> Iterator[tuple[bytes, bytes]]:
    carried = image._carried
    if image.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(image.icc_profile)
    elif "srgb" in carried:
        yield b"sRGB", bytes([carried["srgb"]])
    for name, key in ((b"gAMA", "gamma"), (b"cHRM", "chromaticity")):
        if key in carried:
            yield name, np.rint(np.multiply(carried[key], FIXED_POINT)).astype(">u4").tobytes()
    if per_metre:
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    if carried.get("exif"):
        yield b"eXIf", carried["exif"].removeprefix(PREFIX)
    for key, value in carried.get("png_text", {}).items():
        # XMP repeats the EXIF orientation, which would turn the upright output a second time.
        if "tiff:Orientation" not in value and not key.startswith("Raw profile"):
            yield b"iTXt", key.encode("latin-1", "replace") + b"\0\0\0\0\0" + value.encode()


def write(path: Path, image: ImageFile) -> list[str]:
    """Write 8-bit or 16-bit grey or RGB, with the image's alpha and metadata."""
    pixels = image.data
    if image.opacity is not None:
        alpha = np.rint(np.clip(image.opacity, 0, 1) * np.iinfo(pixels.dtype).max)
        pixels = np.dstack([pixels, alpha.astype(pixels.dtype)])
    content = imagecodecs.png_encode(np.ascontiguousarray(pixels))
    per_metre, lost = whole_resolution(image, INCHES_PER_METRE, LARGEST_INTEGER)
    with path.open("wb") as file:
        file.write(content[:HEADER_END])
        for name, body in _metadata(image, per_metre):
            PngImagePlugin.putchunk(file, name, body)
        file.write(content[HEADER_END:])
    return lost
