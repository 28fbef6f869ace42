"""Two common faults of a kernel that the user gave: a constant background, and a peak wrapped into the corners."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sapg_jax.result.warnings import CodedWarning

LEAST_SIDE = 7
"""A smaller kernel has too few pixels away from its peak to show a background."""
WRAPPED_SPREAD = 4.0
"""Unwrapping must shrink the variance of a lopsided kernel this many times. Random kernels do not come near."""
NEGLIGIBLE = 0.1
"""The share of the peak, or of the background, below which a difference does not count."""
RIM, OUTSKIRTS = 0.15, 0.45
"""The shares of the pixels, farthest from the middle, whose levels are compared. A tail falls between them."""
LEAST_CONTRAST = 5.0
"""The peak must stand this many times the floor's scatter above it, or there is no telling kernel from floor."""
MOST_FALL = 0.02
"""The share of the peak's height by which a floor may fall outwards. A broad kernel that is cut off falls more."""
LEAST_WEIGHT = 0.05
"""A background that weighs less than this share of the kernel is harmless, and may be its tail."""
MOST_UNEXPLAINED = 0.25
"""The share of the kernel's weight that a floor's slope or noise may hold without a warning."""
MARGIN = 2
"""Pixels that are kept around the part of a kernel that stands above its noise, for its faint edge."""


class _Floor(NamedTuple):
    """A flat background: its level, its noise, and the mean size of its tilt if that is more than chance."""

    level: float
    noise: float
    tilt: float


def _moments(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Give the centroid's distance from the middle as a share of each side, and the variance about the centroid."""
    places = np.indices(weights.shape).reshape(2, -1)
    shares = weights.ravel() / weights.sum()
    centroid, sides = places @ shares, np.array(weights.shape)
    return np.abs(centroid - sides // 2) / sides, float(np.sum((places - centroid[:, None]) ** 2 @ shares))


def _is_wrapped(kernel: np.ndarray) -> bool:
    """Say whether the kernel is more compact, and is centred, once its corners are moved to the middle."""
    heights = kernel - np.quantile(kernel, 0.25)
    if heights.max() <= 0 or max(kernel.shape) < 3:
        return False
    heights /= heights.max()
    weights = np.maximum(heights - NEGLIGIBLE, 0) ** 2
    (_, before), (off_centre, after) = _moments(weights), _moments(np.fft.fftshift(weights))
    if off_centre.max() > 0.25 or before <= (1 + NEGLIGIBLE) * after + 1e-9:
        return False
    mirrored = np.roll(heights[::-1, ::-1], 1, axis=(0, 1))
    if heights[0, 0] > 1 - 1e-9 and np.abs(heights - mirrored).max() < NEGLIGIBLE / 10:
        return True
    middle = heights[tuple(slice(side // 3, side - side // 3) for side in kernel.shape)]
    hollow = np.mean(middle > 2 * NEGLIGIBLE) < NEGLIGIBLE / 2
    return bool(max(kernel.shape) >= LEAST_SIDE and hollow and before > WRAPPED_SPREAD * after)


def _scatter(values: np.ndarray) -> float:
    """Give the standard deviation of the Gaussian that has the same first and last deciles."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) / 2.563


def _floor(kernel: np.ndarray) -> _Floor | None:
    """Measure the level on which the kernel stands, or give None if its outskirts are a part of it."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in kernel.shape), indexing="ij")
    radii = np.hypot(down, across).round(9)
    rim, outskirts = (radii >= np.quantile(radii, 1 - share) for share in (RIM, OUTSKIRTS))
    level = float(np.median(kernel[rim]))
    height = ndimage.uniform_filter(kernel, 3).max() - level
    tied = np.abs(kernel - level) < 1e-12
    if height <= 1e-9:
        return None
    if tied[rim].mean() > 0.75 and kernel.min() > level - 1e-12:
        return _Floor(level, 0.0, 0.0)
    design = np.stack([np.ones_like(down), down, across], axis=-1)
    usual = outskirts & (np.abs(kernel - level) <= 4 * _scatter(kernel[outskirts]) + 1e-12)
    if usual.sum() < outskirts.sum() / 2:
        return None
    plane = np.linalg.lstsq(design[usual], kernel[usual])[0]
    rest = kernel - design @ plane
    scatter = _scatter(rest[outskirts])
    # Rings and tails are symmetric about the middle, and noise is not.
    noise = min(scatter, _scatter((rest - rest[::-1, ::-1])[outskirts]) / 2**0.5)
    fall = abs(np.median(rest[outskirts & ~rim]) - np.median(rest[rim]))
    tilt = float(np.abs(design[..., 1:] @ plane[1:]).mean())
    chance = 4 * noise / rim.sum() ** 0.5
    allowed = NEGLIGIBLE * max(abs(plane[0]), tilt)
    if height < LEAST_CONTRAST * scatter or scatter > 2 * noise + allowed:
        return None
    if fall > min(allowed, MOST_FALL * height) + chance:
        return None
    return _Floor(float(plane[0]) if abs(plane[0]) > chance else 0.0, noise, tilt if tilt > chance / 2 else 0.0)


def _above_noise(kernel: np.ndarray, noise: float) -> np.ndarray:
    """Mark the patches that stand clear of the noise, out to where they fade into it."""
    smooth = ndimage.uniform_filter(kernel, 3, mode="constant")
    clear = ndimage.binary_propagation(smooth >= min(2 * noise, smooth.max()), mask=smooth > 2 * noise / 3)
    return np.asarray(ndimage.binary_dilation(clear, iterations=MARGIN), bool)


def repaired(kernel: np.ndarray) -> tuple[np.ndarray, list[str], list[CodedWarning]]:
    """Unwrap a finite 2-D kernel and take off its background. Give it with notes of what was done, and warnings.

    A kernel that has neither fault is returned as it came.
    """
    notes: list[str] = []
    size = float(np.abs(kernel.astype(float)).max(initial=0))
    if size == 0:
        return kernel, notes, []
    if _is_wrapped(kernel.astype(float) / size):
        kernel = np.fft.fftshift(kernel)
        notes.append("the kernel was wrapped into the corners, as an FFT has it, and was moved to the middle")
    scaled = kernel.astype(float) / size
    floor = _floor(scaled) if min(kernel.shape) >= LEAST_SIDE else None
    if floor is None:
        return kernel, notes, []
    bare = scaled - floor.level
    core = _above_noise(bare, floor.noise) if floor.noise > 1e-9 else np.ones(kernel.shape, bool)
    weight = bare[core].sum()
    if weight <= 0:
        return kernel, notes, []
    unexplained, cause = floor.tilt * kernel.size, "sloping"
    if abs(floor.level) * kernel.size > LEAST_WEIGHT * weight:
        kernel = size * np.where(core, bare, 0)
        noise = ", with the noise around it" * (not core.all())
        share = 100 * floor.level / bare.max()
        notes.append(f"a constant background of {share:.3g}% of its peak was taken off the kernel{noise}")
        noisy = max(floor.noise * core.sum() ** 0.5, abs(bare[~core].sum()) - 3 * floor.noise * kernel.size**0.5)
    else:
        noisy = floor.noise * kernel.size**0.5
    if noisy > unexplained:
        unexplained, cause = noisy, "noisy"
    if unexplained <= MOST_UNEXPLAINED * weight:
        return kernel, notes, []
    text = (
        f"the kernel stands on a {cause} background that holds much of its weight and cannot be cleanly removed: "
        "subtract the background, or crop the kernel closer to its peak"
    )
    return kernel, notes, [CodedWarning("odd-kernel", text)]
