"""A grid of kernels that the user measured: check each as a single one would be, and put them on one support."""

from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.builtin import KNOWN
from sapg_jax.pipeline.kernels import fwhm, resized, support_for
from sapg_jax.pipeline.prepare.given_kernel import centred_kernel, checked_kernel
from sapg_jax.pipeline.prepare.kernel_repair import repaired
from sapg_jax.result.field import BlurField

MOST_KERNELS = 4096
"""Every pair of different kernels is compared, and a blur that needs more than 64 × 64 is not a smooth one."""


def width_of(kernel: np.ndarray) -> tuple[float, float]:
    """Measure a kernel's FWHM. That of a single pixel is zero, since it does not blur."""
    return (0.0, 0.0) if kernel[len(kernel) // 2, len(kernel) // 2] == 1 else fwhm(KNOWN, np.zeros(0), kernel)


def trimmed(kernels: np.ndarray, support: int | None = None) -> np.ndarray:
    """Put a stack of kernels on a support, by default the smallest of the usual ones that holds them all."""
    support = support or max(support_for(kernel, len(kernel)) for kernel in kernels)
    cropped = np.array([resized(kernel, support) for kernel in kernels], np.float32)
    return cropped / cropped.sum(axis=(1, 2), keepdims=True)


def checked_grid(given: Any, repair: bool) -> tuple[BlurField, tuple[str, ...]]:
    """Give the field of a grid of kernels, and the first remark of each kind that checking them called for."""
    grid = np.asarray(given)
    if grid.dtype.kind not in "buif" or grid.size == 0:
        raise InputError(
            f"a grid of kernels must hold numbers, not an array of shape {grid.shape} and type {grid.dtype}"
        )
    known: dict[bytes, int] = {}
    cells, kernels, remarks = np.zeros(grid.shape[:2], int), [], {}
    for place in np.ndindex(grid.shape[:2]):
        cells[place] = known.setdefault(grid[place].tobytes(), len(known))
        if len(known) > MOST_KERNELS:
            raise InputError(f"the grid of shape {grid.shape} has over {MOST_KERNELS} different kernels: give fewer")
        if len(known) == len(kernels):
            continue
        try:
            kernel, notes, doubts = repaired(checked_kernel(grid[place])) if repair else (grid[place], [], [])
            kernels.append(centred_kernel(kernel))
        except InputError as error:
            raise InputError(f"at row {place[0]} and column {place[1]} of the grid, {error}") from None
        for remark in (*notes, *doubts):
            remarks.setdefault("".join(filter(str.isalpha, remark)), remark)
    stack = np.array([resized(kernel, max(map(len, kernels))) for kernel in kernels], np.float32)
    return BlurField(stack, np.array(list(map(width_of, stack))), cells), tuple(remarks.values())


def widest(field: BlurField) -> np.ndarray:
    """Give the kernel that stands for a field where it is checked against the image's size and the support."""
    return field.kernels[field.fwhms.max(axis=1).argmax()]
