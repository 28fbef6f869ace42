"""The z axis of a file: where it is, and how its step is written."""

from dataclasses import replace

import numpy as np

from sapg_jax.files.image_file import ImageFile
from sapg_jax.files.resolution import MICRONS


def stack_axes(image: ImageFile) -> dict[int, str]:
    """Give the file's letter for each axis but the rows, the columns and the channels, if it names them."""
    axes = image._carried.get("axes") or ""
    return {index: name for index, name in enumerate(axes) if index != image.channel_axis and name not in "YX"}


def z_swapped(array: np.ndarray, image: ImageFile) -> np.ndarray:
    """View an array of a file's shape with z as the last axis of its stack, or turn such an array back."""
    axes = stack_axes(image)
    depths = [index for index, name in axes.items() if name == "Z"]
    return array.swapaxes(depths[0], max(axes)) if depths else array


def with_voxel(image: ImageFile, voxel: list[float] | None) -> ImageFile:
    """Calibrate a volume with a voxel in nanometres, z first, so that a TIFF of it holds the step in z too."""
    if voxel is None or voxel == image.optics.get("voxel"):
        return image
    carried = dict(image._carried)
    named = any(name in "TZC" for name in carried.get("axes") or "")
    if not named and image.channel_axis is None and image.data.ndim <= len("TZYX"):
        carried["axes"] = "TZYX"[-image.data.ndim :]
    # Only ImageJ's and OME's descriptions hold a step in z, and the first leaves no room for the file's own text.
    if "ome" not in carried and "description" not in carried:
        carried.setdefault("imagej", {})
    step, height, width = (side * MICRONS["nm"] for side in voxel)
    if ome := carried.get("ome"):
        sizes = {f"PhysicalSize{axis}": f"{side:.7g}" for axis, side in zip("ZYX", (step, height, width), strict=True)}
        others = {key: value for key, value in ome.pixels.items() if not key.startswith("PhysicalSize")}
        carried["ome"] = ome._replace(pixels=others | sizes)
    if "imagej" in carried:
        carried["imagej"] = {key: value for key, value in carried["imagej"].items() if key != "zunit"} | {
            "spacing": step
        }
    return replace(image, pixel_size=(width, height, "µm"), _carried=carried)
