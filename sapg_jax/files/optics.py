"""What a file says of its microscope, as the ``optics`` of `deconvolve`."""

from typing import Any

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
