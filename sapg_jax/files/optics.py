"""What a file says of its microscope, as the ``optics`` of `deconvolve`, and where its z axis is."""

from dataclasses import replace
from typing import Any

import numpy as np

from sapg_jax.files.image_file import ImageFile
from sapg_jax.files.ome import Ome, positive
from sapg_jax.files.resolution import MICRONS, spelled

IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
"""The usual refractive index of each medium that OME names, for a file that gives only the name."""
USUAL_PINHOLE = 1.0
"""In Airy units. A file's own pinhole size depends on a magnification that it does not record."""


def _nanometres(length: Any, unit: Any) -> float | None:
    length, microns = positive(length), MICRONS.get(spelled(str(unit)))
    return float(f"{length * microns / MICRONS['nm']:.7g}") if length and microns else None


def _voxel(image: ImageFile) -> list[float | None] | None:
    if image.pixel_size is None:
        return None
    (width, height, unit), ome, imagej = image.pixel_size, image._carried.get("ome"), image._carried.get("imagej", {})
    step = ome and _nanometres(ome.pixels.get("PhysicalSizeZ"), ome.pixels.get("PhysicalSizeZUnit", "µm"))
    step = step or _nanometres(str(imagej.get("spacing")).lstrip("-"), imagej.get("zunit", imagej.get("unit")))
    sides = [step, _nanometres(height, unit), _nanometres(width, unit)]
    return sides if all(sides) else None


def _wavelengths(ome: Ome, key: str) -> Any:
    """Give one wavelength for each channel, or one for all if they agree, or None if any is unknown."""
    each = [_nanometres(one.get(key), one.get(f"{key}Unit", "nm")) for one in ome.channels]
    if not each or not all(each):
        return None
    return each if len(set(each)) > 1 else each[0]


def optics_of(image: ImageFile) -> dict[str, Any]:
    """Give the keys that the file has a value for."""
    optics: dict[str, Any] = {"voxel": _voxel(image)}
    if ome := image._carried.get("ome"):
        confocal = any("Confocal" in one.get("AcquisitionMode", "") for one in ome.channels)
        optics |= {
            "na": ome.aperture,
            "wavelength": _wavelengths(ome, "EmissionWavelength"),
            "index": ome.refractive_index or IMMERSIONS.get(ome.immersion),
            "excitation": _wavelengths(ome, "ExcitationWavelength"),
            "pinhole": USUAL_PINHOLE if confocal else None,
        }
    return {key: value for key, value in optics.items() if value}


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
