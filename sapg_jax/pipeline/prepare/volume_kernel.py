"""A volume's kernel that the user gave: check it, clean it, centre it, resample it and fit it to the volume."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.fourier import Shape
from sapg_jax.pipeline.prepare.given_kernel import CENTROID_TOLERANCE
from sapg_jax.result.warnings import CodedWarning

LEAST_SIDE = 7
"""A narrower kernel has no rim that is far enough from its peak to show a background."""
EVEN_FLOOR, HEAVY_FLOOR = 0.7, 0.05
"""A background is at least this share as high beside the focus as it is elsewhere, which haze is not. It is taken off
if it weighs more than the second share of the kernel."""
MIRRORED = 0.05
"""A profile that differs from its mirror image by less than this share of its peak is centred between two voxels."""
OFF_CENTRE = 1.5
SAME_VOXEL = 0.01
"""Sides that differ by less than this share differ only in how they were rounded."""
SUBPIXELS = 5
MOST_VOXELS = 2_500_000
"""The loop keeps a copy of the kernel for each update, so a larger one loses its far wings."""
NEGLIGIBLE = 1e-4
"""The share of the light that may be trimmed off each axis unremarked, to narrow the margins."""


def _peak(kernel: np.ndarray) -> np.ndarray:
    return np.array(np.unravel_index(kernel.argmax(), kernel.shape))


def _without_floor(kernel: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Take off a camera's offset. The noise on it stays, since clipping that would put a part of the offset back."""
    if min(kernel.shape[1:]) < LEAST_SIDE:
        return kernel, []
    focus = kernel[_peak(kernel)[0]]
    levels = np.median([*focus[[0, -1]].ravel(), *focus[:, [0, -1]].ravel()]), np.median(kernel)
    level = float(min(levels))
    if level < EVEN_FLOOR * max(levels) or not 0 < HEAVY_FLOOR * (kernel - level).sum() < level * kernel.size:
        return kernel, []
    share = 100 * level / (kernel.max() - level)
    return kernel - level, [f"a constant background of {share:.3g}% of its peak was taken off the kernel"]


def _sampled(kernel: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
    """Interpolate along an axis, and average over each row of `places`."""
    from scipy.interpolate import CubicSpline

    count = kernel.shape[axis]
    matrix = CubicSpline(np.arange(count), np.eye(count))(places.clip(0, count - 1)).mean(axis=1)
    return np.moveaxis(np.tensordot(matrix, kernel, (1, axis)), 0, axis)


def _lies_midway(kernel: np.ndarray, axis: int) -> bool:
    """Tell whether the centre is between the two middle voxels of an even axis."""
    count, peak = kernel.shape[axis], _peak(kernel)
    if count % 2 or peak[axis] not in (count // 2 - 1, count // 2):
        return False
    if axis:
        centroid = kernel.sum(axis=(0, 3 - axis)) @ np.arange(count) / kernel.sum()
        return bool(abs(centroid - (count - 1) / 2) < CENTROID_TOLERANCE)
    # Every plane of a haze has the same light, so along z the centroid is midway wherever the focus is.
    profile = kernel[:, peak[1], peak[2]]
    mirrored = np.abs(profile - profile[::-1]).max() < MIRRORED * profile.max()
    return bool(mirrored) or (_lies_midway(kernel, 1) and _lies_midway(kernel, 2))


def _with_middle(kernel: np.ndarray) -> np.ndarray:
    """Give each even axis a middle: voxel n/2, unless the kernel shows that it is n/2 − 1 or midway between the two."""
    for axis, midway in enumerate([_lies_midway(kernel, axis) for axis in range(3)]):
        along = np.moveaxis(kernel, axis, -1)
        if (count := along.shape[-1]) % 2:
            continue
        if midway:
            padded = np.pad(along, [(0, 0), (0, 0), (0, 1)], mode="edge")
            along = np.fft.irfft(
                np.fft.rfft(padded) * np.exp(-1j * np.pi * np.fft.rfftfreq(count + 1))[None, None], count + 1
            )
        else:
            early = _peak(kernel)[axis] == count // 2 - 1
            along = np.pad(along, [(0, 0), (0, 0), (1, 0) if early else (0, 1)])
        kernel = np.moveaxis(along, -1, axis)
    return kernel


def resampled(kernel: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """Put a centred kernel on voxels that are `ratios` times its own. Pixels gather light, and planes sample it."""
    for axis, ratio in enumerate(ratios):
        middle = kernel.shape[axis] // 2
        if abs(ratio - 1) > SAME_VOXEL and middle:
            reach = int(middle / ratio)
            # The kernel's own pixels have done some of the gathering.
            width = math.sqrt(max(ratio**2 - 1, 0)) * (axis > 0)
            inside = width * ((np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5)
            kernel = _sampled(kernel, axis, middle + ratio * np.arange(-reach, reach + 1)[:, None] + inside)
    return kernel


def measured_kernel(given: Any, optics: dict[str, Any]) -> tuple[np.ndarray, list[str]]:
    """Give a kernel odd sides, the stack's voxel and sum 1, with notes and warnings of what that took."""
    kernel, remarks = np.asarray(given), []
    if kernel.dtype.kind not in "buif" or kernel.size == 0 or not np.isfinite(kernel).all():
        raise InputError("the kernel must be an array of real numbers, with no NaN or infinite values")
    kernel = kernel.astype(float)
    if not _peak(kernel).any() and np.ptp(kernel) > 0 and min(kernel.shape[1:]) > 2:
        kernel = np.fft.fftshift(kernel)
        remarks.append("the kernel was wrapped into the corners, as an FFT has it, and was moved to the middle")
    kernel, notes = _without_floor(kernel)
    if kernel.sum() <= 1e-3 * np.abs(kernel).sum():
        raise InputError("the kernel's sum must be positive: it is empty, or its background is too low")
    kernel = _with_middle(kernel)
    if (
        "psf_voxel" in optics
        and np.abs((ratios := np.divide(optics["voxel"], optics["psf_voxel"])) - 1).max() > SAME_VOXEL
    ):
        if kernel.size / np.prod(ratios) > 100 * MOST_VOXELS:
            raise InputError("the kernel's voxel is far larger than the stack's: give both in nanometres, z first")
        kernel = resampled(kernel, ratios.tolist())
        own, wanted = (" × ".join(f"{side:g}" for side in optics[key]) for key in ("psf_voxel", "voxel"))
        notes.append(f"the kernel was resampled from voxels of {own} nm to the stack's {wanted} nm")
    offset = _peak(kernel) - np.array(kernel.shape) // 2
    if np.abs(offset).max() > OFF_CENTRE and kernel.max() > kernel[tuple(np.array(kernel.shape) // 2)]:
        text = f"the kernel's peak is {', '.join(f'{step:+d}' for step in offset)} voxels (z first) from its middle"
        notes.append(CodedWarning("off-centre-kernel", f"{text}, so the result is shifted the other way"))
    return kernel / kernel.sum(), remarks + notes


def _needed_reach(kernel: np.ndarray, axis: int) -> int:
    profile = np.abs(kernel).sum(axis=tuple(k for k in range(3) if k != axis))
    outside = np.cumsum((profile + profile[::-1])[: len(profile) // 2])
    return int(np.count_nonzero(outside > NEGLIGIBLE))


def fitted_kernel(kernel: np.ndarray, shape: Shape, support: int | None) -> tuple[np.ndarray, list[str]]:
    """Crop a kernel to where it has light, to how far apart two voxels of the volume can be, and to a given support."""
    reach = np.minimum([_needed_reach(kernel, axis) for axis in range(3)], np.subtract(shape, 1))
    widest = (support or math.isqrt(MOST_VOXELS // (2 * reach[0] + 1))) // 2
    reach[1:] = np.minimum(reach[1:], widest)
    middles = np.array(kernel.shape) // 2
    cropped = kernel[tuple(map(slice, middles - reach, middles + reach + 1))]
    if (kept := float(cropped.sum())) <= 0 or cropped.max() < kernel.max():
        raise InputError("the kernel's peak is farther from its middle than the volume or the support is wide")
    note = f"the kernel was cropped to {' × '.join(map(str, cropped.shape))} voxels, which hold {kept:.1%} of it"
    return cropped / kept, [note] * (kept < 0.999)
