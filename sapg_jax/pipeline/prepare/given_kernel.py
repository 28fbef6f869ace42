"""A kernel or a grid of kernels that the user gave: check it, centre it, and fit it to the picture."""

from dataclasses import replace
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.builtin import KNOWN
from sapg_jax.pipeline.kernels import fwhm, known_family, resized, support_for
from sapg_jax.pipeline.prepare.kernel_repair import repaired
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.result.field import BlurField

LEAST_KERNEL_KEPT = 0.75
"""A known kernel is cropped to fit the image only if this much of it is left."""
CENTROID_TOLERANCE = 0.15
SHIFT_MARGIN = 4
"""Pixels on each side for the tails that a half-pixel shift gives a kernel."""


def _centre_rows(kernel: np.ndarray) -> np.ndarray:
    """Give an even number of rows a middle one.

    Its centre is row n/2, unless the centroid shows that it is row n/2 − 1 or midway between the two.
    """
    count = len(kernel)
    if count % 2:
        return kernel
    offset = count / 2 - kernel.sum(axis=1) @ np.arange(count)
    if abs(offset - 1) < CENTROID_TOLERANCE:
        return np.pad(kernel, [(1, 0), (0, 0)])
    if abs(offset - 0.5) >= CENTROID_TOLERANCE:
        return np.pad(kernel, [(0, 1), (0, 0)])
    padded = np.pad(kernel, [(SHIFT_MARGIN, SHIFT_MARGIN + 1), (0, 0)])
    delay = np.exp(-1j * np.pi * np.fft.rfftfreq(len(padded)))[:, None]
    return np.fft.irfft(np.fft.rfft(padded, axis=0) * delay, len(padded), axis=0)


def checked_kernel(given: Any) -> np.ndarray:
    """Check that a measured kernel is a finite 2-D array."""
    try:
        kernel = np.asarray(given)
    except ValueError:
        kernel = np.asarray(None)
    if kernel.dtype.kind not in "buif" or kernel.ndim != 2 or kernel.size == 0:
        found = f"an array of shape {kernel.shape} and type {kernel.dtype}" if kernel.ndim else repr(given)
        raise InputError(
            f"the blur must be a family, a list of families, a 2-D kernel or a 4-D grid of them, not {found}"
        )
    kernel = kernel.astype(float)
    if not np.all(np.isfinite(kernel)):
        raise InputError("the kernel has NaN or infinite values")
    return kernel


def centred_kernel(given: Any) -> np.ndarray:
    """Check a measured kernel, and make it square with an odd side, centred, with sum 1."""
    kernel = checked_kernel(given)
    if kernel.sum() <= 1e-3 * np.abs(kernel).sum():
        raise InputError("the kernel's sum must be positive: it is empty, or its background is too low")
    kernel = _centre_rows(_centre_rows(kernel / kernel.sum()).T).T
    return np.pad(kernel, [((max(kernel.shape) - side) // 2,) * 2 for side in kernel.shape])


def fit_to_shape(wanted: ModelRequest, shape: tuple[int, ...]) -> ModelRequest:
    """Check that the kernel fits in the image. A known one is cropped to it, or to the support given."""
    side, size = min(shape[:2]), f"{shape[1]}×{shape[0]} pixels"
    widest = max(wanted.support or 0, *(family.support or 0 for family in wanted.families))
    if widest > side:
        raise InputError(f"the image is smaller than the kernel: {size}, against a support of {widest}")
    if wanted.kernel is None:
        return wanted
    support = wanted.support or min(len(wanted.kernel), side - 1 + side % 2)
    kernel = resized(wanted.kernel, support)
    kept = float(kernel.sum())
    if kept < LEAST_KERNEL_KEPT:
        limit = f"the support of {support}" if wanted.support else f"the image, at {size},"
        raise InputError(f"{limit} is smaller than the kernel, and holds only {kept:.0%} of it")
    remarks = wanted.remarks + (f"the kernel was cropped to {support} pixels, which hold {kept:.1%} of it",) * (
        kept < 0.9995
    )
    return replace(
        wanted, kernel=kernel / kept, support=support, families=(known_family(kernel / kept),), remarks=remarks
    )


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
            kernel, notes, warnings = repaired(checked_kernel(grid[place])) if repair else (grid[place], [], [])
            kernels.append(centred_kernel(kernel))
        except InputError as error:
            raise InputError(f"at row {place[0]} and column {place[1]} of the grid, {error}") from None
        for remark in (*notes, *warnings):
            remarks.setdefault("".join(filter(str.isalpha, remark)), remark)
    stack = np.array([resized(kernel, max(map(len, kernels))) for kernel in kernels], np.float32)
    return BlurField(stack, np.array(list(map(width_of, stack))), cells), tuple(remarks.values())


def widest(field: BlurField) -> np.ndarray:
    """Give the kernel that stands for a field where it is checked against the image's size and the support."""
    return field.kernels[field.fwhms.max(axis=1).argmax()]
