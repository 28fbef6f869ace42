"""Convert between a pixel's size and the dots per inch that picture formats store."""

import math
from collections.abc import Sequence

from sapg_jax.files.image_file import ImageFile

MICRONS_PER_INCH = 25_400.0
MICRONS = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "inch": 25_400.0, "m": 1e6}
MICRONS_PER_CENTIMETRE = MICRONS["cm"]
SPELLINGS: dict[str, str] = {
    **dict.fromkeys(("um", "μm", "micron", "microns", "micrometer", "micrometre"), "µm"),
    **dict.fromkeys(("Angstrom", "angstrom", "\N{ANGSTROM SIGN}"), "Å"),
}
NOMINAL_DPI = frozenset({1, 72, 96, 100, 144, 150, 180, 240, 300, 350})
"""What cameras and editors write by default. It says nothing about the scene."""
TOLERANCE = 0.005
"""A resolution that rounding moves by more than this share no longer gives the pixel size."""


def spelled(unit: str) -> str:
    """Spell a unit one way."""
    return SPELLINGS.get(unit, unit)


def pixel_size(horizontal: float, vertical: float, unit: str) -> tuple[float, float, str] | None:
    """Give a pixel size with its unit spelled one way, or None if the file's numbers make no sense."""
    if not all(math.isfinite(side) and side > 0 for side in (horizontal, vertical)):
        return None
    return float(horizontal), float(vertical), spelled(unit)


def in_one_unit(horizontal: float, unit: str, vertical: float, other: str) -> tuple[float, float, str] | None:
    """Give a pixel size whose sides came each with its own unit. It is None if they cannot be compared."""
    unit, other = spelled(unit), spelled(other)
    if unit == other:
        return pixel_size(horizontal, vertical, unit)
    comparable = unit in MICRONS and other in MICRONS
    return pixel_size(horizontal, vertical * MICRONS[other] / MICRONS[unit], unit) if comparable else None


def valid_dpi(dpi: Sequence[float] | None) -> tuple[float, float] | None:
    """Give a resolution as two floats, or None if it is absent, zero or not finite."""
    if dpi is None or not all(math.isfinite(value) and value > 0 for value in dpi):
        return None
    return float(dpi[0]), float(dpi[1])


def size_from_dpi(dpi: tuple[float, float] | None) -> tuple[float, float, str] | None:
    """Read a resolution as a pixel size, unless it is some program's default."""
    if dpi is None or all(round(value) in NOMINAL_DPI for value in dpi):
        return None
    return pixel_size(MICRONS_PER_INCH / dpi[0], MICRONS_PER_INCH / dpi[1], "µm")


def dpi_of(image: ImageFile) -> tuple[float, float] | None:
    """Give the resolution to write: from the pixel size if that is a length, or else as it was read."""
    if image.pixel_size is None or image.pixel_size[2] not in MICRONS:
        return image._carried.get("dpi")
    horizontal, vertical, unit = image.pixel_size
    per_inch = MICRONS_PER_INCH / MICRONS[unit]
    return per_inch / horizontal, per_inch / vertical


def whole_resolution(image: ImageFile, inches: float, largest: int) -> tuple[tuple[int, int] | None, list[str]]:
    """Give the whole numbers of pixels in so many inches, if they fit, and name the pixel size if it is lost."""
    dpi, size = dpi_of(image), image.pixel_size
    lost = ["pixel size"] if size else []
    if dpi is None or not all(1 <= value * inches <= largest for value in dpi):
        return None, lost
    counts = round(dpi[0] * inches), round(dpi[1] * inches)
    stored = counts[0] / inches, counts[1] / inches
    exact = all(math.isclose(one, other, rel_tol=TOLERANCE) for one, other in zip(stored, dpi, strict=True))
    if size and not exact:
        return None, lost
    return counts, [] if size and size[2] in MICRONS and size_from_dpi(stored) else lost
