"""Operations on a plane that every step shares: stamps, holes, peaks and the level of the noise."""

import numpy as np
from scipy import ndimage

from sapg_jax.sky import MAD_TO_SIGMA

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
MESH = 32
"""The side of the boxes in which noise is measured. Their 1,024 pixels give it to 4%."""
FLOOR = 3.0
"""The background is the least of the light within this many FWHM."""
QUIETEST = 1e-5
"""No plane is taken to have less noise than this share of its range, so that one without any can be fitted."""


def offsets(radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the offsets of a stamp's pixels from its middle: downwards as a column, and rightwards as a row."""
    steps = np.arange(-radius, radius + 1)
    return steps[:, None], steps[None, :]


def nearest(positions: np.ndarray) -> np.ndarray:
    return np.rint(positions).astype(int)


def _indices(shape: tuple[int, ...], centres: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the flat index of each pixel of each stamp, and whether it lies in the plane."""
    rows, columns = (centres[:, axis, None, None] + steps for axis, steps in enumerate(offsets(radius)))
    down, across = rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)
    return down * shape[1] + across, (down == rows) & (across == columns)


def cut(plane: np.ndarray, centres: np.ndarray, radius: int, outside: float | None = np.nan) -> np.ndarray:
    """Give the square stamps around some pixels. With `outside` None, the plane's border is repeated beyond it."""
    index, inside = _indices(plane.shape, centres, radius)
    stamps = plane.ravel()[index]
    return stamps if outside is None else np.where(inside, stamps, outside)


def paste(plane: np.ndarray, centres: np.ndarray, stamps: np.ndarray) -> None:
    """Add square stamps to a contiguous plane."""
    index, inside = _indices(plane.shape, centres, stamps.shape[-1] // 2)
    np.add.at(plane.reshape(-1), index.ravel(), (stamps * inside).astype(plane.dtype, copy=False).ravel())


def smooth(plane: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(plane, sigma, mode="reflect", truncate=3.0)


def band(plane: np.ndarray, fwhm: float) -> np.ndarray:
    """Keep the detail of the size of a star: this is its matched filter, less the light around it."""
    matched = smooth(plane, 0.8 * fwhm / FWHM_PER_SIGMA)
    return matched - smooth(matched, 1.4 * fwhm / FWHM_PER_SIGMA)


def band_gain(fwhm: float) -> float:
    """Give the standard deviation of `band` on white noise of one."""
    impulse = np.pad([[1.0]], int(3 * fwhm) + 2)
    return float(np.linalg.norm(band(impulse, fwhm)))


def floor_of(plane: np.ndarray, fwhm: float) -> np.ndarray:
    """Give a smooth surface that lies under the light of a plane: its background."""
    side = 2 * int(FLOOR * fwhm) + 1
    return ndimage.uniform_filter(ndimage.minimum_filter(plane, side), side)


def filled(plane: np.ndarray) -> np.ndarray:
    """Fill the holes of a plane smoothly from their rims."""
    holes = np.isnan(plane)
    if not holes.any() or holes.all():
        return np.nan_to_num(plane)
    source = np.asarray(ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True))
    return np.where(holes, ndimage.uniform_filter(plane[tuple(source)], 3), plane)


def peaks(plane: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Give the pixels that are above `least` and no lower than their eight neighbours, the highest first."""
    places = np.argwhere(plane > least)
    around = cut(plane, places, 1, -np.inf).reshape(-1, 9)
    highest = around.argmax(axis=1) == 4
    return places[highest][np.argsort(-around[highest, 4], kind="stable")]


def spread(values: np.ndarray) -> float:
    """Give the standard deviation of values around zero, in spite of outliers and NaN."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(MAD_TO_SIGMA * np.median(sizes) or np.sqrt(np.pi / 2) * sizes.mean()) if sizes.size else 0.0


def roughness(plane: np.ndarray) -> np.ndarray:
    """Give the finest detail, in which white noise keeps its level and little of a star is left."""
    edged = np.pad(plane, 1, constant_values=np.nan)
    return np.diff(np.diff(edged, 2, axis=0), 2, axis=1) / 6


def local_spread(values: np.ndarray, side: int = MESH) -> np.ndarray:
    """Give `spread` around each pixel, from boxes of about this side. A box with too little data takes the whole's."""
    counts = [max(length // side, 1) for length in values.shape]
    height, width = (length // count for length, count in zip(values.shape, counts, strict=True))
    boxes = np.abs(values[: counts[0] * height, : counts[1] * width]).reshape(counts[0], height, counts[1], width)
    boxes = np.sort(boxes.swapaxes(1, 2).reshape(*counts, -1), axis=2)
    known = np.isfinite(boxes).sum(axis=2)
    levels = MAD_TO_SIGMA * np.take_along_axis(boxes, known[..., None] // 2, axis=2)[..., 0]
    levels = np.where((known > height * width / 4) & (levels > 0), levels, spread(values[::2, ::2]))
    down, across = (
        np.maximum(1 - np.abs(((np.arange(length) + 0.5) / size - 0.5).clip(0, count - 1)[:, None] - range(count)), 0)
        for length, size, count in zip(values.shape, (height, width), counts, strict=True)
    )
    return down @ levels @ across.T
