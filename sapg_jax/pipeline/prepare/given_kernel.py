"""A kernel that the user gave: check it, centre it, and fit it to the picture."""

from dataclasses import replace
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.pipeline.kernels import known_family, resized
from sapg_jax.pipeline.prepare.request import ModelRequest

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
