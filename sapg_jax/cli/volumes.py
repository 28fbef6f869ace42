"""What the command adds for a z-stack: its optics, from the flags and the file, and the order of its axes."""

from dataclasses import replace
from typing import Any

import numpy as np

from sapg_jax.files import ImageFile
from sapg_jax.files.depth import stack_axes, z_swapped
from sapg_jax.pipeline.volumes.optics import MICROSCOPE_NAMES, plausible


def wants_volumes(settings: dict[str, Any]) -> bool:
    """Tell whether the options ask for volumes, or imply them by the optics or the blur."""
    blur = settings.get("blur")
    implied = blur.ndim == 3 if isinstance(blur, np.ndarray) else blur in MICROSCOPE_NAMES
    return bool(settings.get("volume") or settings.get("optics") or implied)


def with_axes_noted(source: ImageFile, volume: bool) -> ImageFile:
    """Say so if the file has a z axis that is not used as one, or if another is."""
    names = list(stack_axes(source).values())
    if "Z" in names and not volume:
        note = (
            "the file is a z-stack, and its planes were restored one by one: --volume restores it in three dimensions"
        )
    elif volume and names == ["T"]:
        note = "the file calls its planes time points, and they were taken for depths"
    else:
        return source
    return replace(source, notes=(*source.notes, note))


def for_volumes(source: ImageFile, settings: dict[str, Any], kernel_voxel: Any) -> dict[str, Any]:
    """Complete the optics from the file and from the kernel's, and put z last among the stack's axes."""
    blur, optics = settings.get("blur", "auto"), plausible(source.optics)
    if isinstance(blur, np.ndarray) or blur not in ("auto", *MICROSCOPE_NAMES):
        optics = {key: value for key, value in optics.items() if key == "voxel"}
    optics |= settings.get("optics", {})
    if "voxel" in optics and kernel_voxel:
        optics = plausible({"psf_voxel": kernel_voxel}) | optics
    maps = {name: z_swapped(settings[name], source) for name in ("mask", "noise_map") if name in settings}
    return settings | maps | {"volume": True, "optics": optics}
