"""Say what an output does not keep of its input."""

from sapg_jax.files.formats import Format
from sapg_jax.files.image_file import ImageFile

HOLDERS = {
    "pattern": ("mosaic pattern", ("fits", "tiff")),
    "placed": ("georeferencing", ("tiff",)),
    "microscope": ("microscope metadata", ("tiff",)),
    "description": ("description", ("tiff",)),
    "tiff_tags": ("text tags", ("tiff",)),
    "exif": ("EXIF", ("png", "jpeg")),
    "png_text": ("text", ("png",)),
    "gamma": ("gamma", ("png",)),
}
"""For each thing that a reader carries: its name for users, and the formats whose writers keep it."""


def losses(source: ImageFile, target: Format, refused: list[str]) -> list[str]:
    """Give the notes on what was lost, including the things that the writer `refused`."""
    carried = source._carried
    lost = {
        "alpha channel": source.opacity is not None and not target.alpha,
        "colour profile": source.icc_profile and not target.profile,
        "FITS header": source.format == "fits" and source.header and target.name != "fits",
        **{name: carried.get(key) and target.name not in holders for key, (name, holders) in HOLDERS.items()},
    }
    names = [*(name for name, flag in lost.items() if flag), *refused]
    notes = [f"the output's format cannot hold the input's {' or '.join(names)}"] if names else []
    if unkept := carried.get("unkept"):
        notes.append(f"the output leaves out the input's {' and '.join(unkept)}")
    return notes
