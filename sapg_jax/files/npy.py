"""NumPy's .npy, never through pickle."""

from pathlib import Path

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.files.failures import CheckedWriter
from sapg_jax.files.image_file import ImageFile, check_size, guess_channel_axis, squeezed


def read(path: Path, max_pixels: int, part: int | str | None) -> ImageFile:
    """Read an array of numbers."""
    with path.open("rb") as file:
        first_version = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
        if dtype.hasobject:
            raise InputError("it holds pickled Python objects, which are never loaded; save an array of numbers")
        if dtype.kind not in "buifc":
            raise InputError(f"it holds {dtype} values, not numbers")
        check_size(shape, max_pixels)
        file.seek(0)
        data = squeezed(np.load(file, allow_pickle=False))
    return ImageFile(
        data=data,
        format="npy",
        channel_axis=guess_channel_axis(data.shape),
        white=float(np.iinfo(dtype).max) if dtype.kind == "u" else None,
        _carried={"npy_shape": shape},
    )


def write(path: Path, image: ImageFile) -> list[str]:
    """Write the array, with any axes of length 1 that its source had."""
    with CheckedWriter(path) as file:
        np.save(file, image.data.reshape(image._carried.get("npy_shape", image.data.shape)), allow_pickle=False)
    return ["pixel size"] if image.pixel_size else []
