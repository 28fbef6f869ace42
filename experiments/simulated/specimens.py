"""Simulated specimens, as a widefield microscope records them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, signal, special

Shape = tuple[int, ...]

OPTICS = {"na": 1.3, "wavelength": 520.0, "index": 1.515, "voxel": (250.0, 100.0, 100.0)}
SAMPLE_INDEX, DEPTH = 1.38, 6000.0
"""An oil objective that looks so many nanometres into cells, which gives it spherical aberration."""
BACKGROUND = 2.0
"""Photons in each voxel that come from no part of the specimen."""


class Case(NamedTuple):
    """A stack of photon counts, the specimen in the same units, and the kernel between them."""

    observed: np.ndarray
    sharp: np.ndarray
    kernel: np.ndarray


def gibson_lanni(shape: Shape, depth: float = DEPTH) -> np.ndarray:
    """Give the image of a point at a depth in the sample, centred on its focus. It shares no code with the package."""
    wave, (step, pixel, _) = 2 * np.pi / OPTICS["wavelength"], OPTICS["voxel"]
    sines = OPTICS["na"] * (np.arange(400) + 0.5) / 400
    in_oil, in_sample = (np.sqrt(index**2 - sines**2) for index in (OPTICS["index"], SAMPLE_INDEX))

    def intensity(stage: np.ndarray, radii: np.ndarray) -> np.ndarray:
        pupil = sines * np.exp(1j * wave * (depth * in_sample - np.outer(stage, in_oil)))
        return np.abs(pupil @ special.j0(wave * np.outer(sines, radii))) ** 2

    trials = np.arange(-1000, 2 * depth + 1000, 5.0)
    focus = trials[intensity(trials, np.zeros(1)).argmax()]
    rows, columns = (pixel * (np.arange(3 * side) - 3 * side // 2) / 3 for side in shape[1:])
    distances = np.hypot(rows[:, None], columns)
    radii = np.arange(0, distances.max() + 20, 10.0)
    profiles = intensity(focus + step * (np.arange(shape[0]) - shape[0] // 2), radii)
    fine = np.array([np.interp(distances, radii, profile) for profile in profiles])
    kernel = fine.reshape(shape[0], shape[1], 3, shape[2], 3).sum(axis=(2, 4))
    return kernel / kernel.sum()


def widths(kernel: np.ndarray) -> list[float]:
    """Give the FWHM across, down and in depth, from a cubic through each line through the middle."""
    planes, rows, columns = np.array(kernel.shape) // 2
    lines = kernel[planes, rows], kernel[planes, :, columns], kernel[:, rows, columns]
    curves = (interpolate.CubicSpline(np.arange(len(line)), line) for line in lines)
    return [float(np.ptp(curve.solve(kernel.max() / 2, extrapolate=False))) for curve in curves]


def _place(random: np.random.Generator, shape: Shape, rim: float) -> np.ndarray:
    return random.uniform(rim, 1 - rim, 3) * shape


def _deposited(points: np.ndarray, weights: np.ndarray, shape: Shape, width: tuple[float, ...]) -> np.ndarray:
    counts, _ = np.histogramdd(points, shape, [(0, side) for side in shape], weights=weights)
    return ndimage.gaussian_filter(counts, width, mode="constant")


def nuclei(random: np.random.Generator, shape: Shape) -> np.ndarray:
    """Make ellipsoids that are filled with clumps."""
    grid, inside = np.indices(shape).T, np.zeros(shape)
    for _ in range(max(shape[1] * shape[2] // 1300, 1)):
        radii = random.uniform(0.8, 1.2, 3) * (min(6, shape[0] / 5), 13, 13)
        body = np.sum(((grid - _place(random, shape, 0.25)) / radii) ** 2, axis=-1).T < 1
        inside = np.maximum(inside, body * random.uniform(0.6, 1))
    clumps = ndimage.gaussian_filter(random.normal(size=shape), (1, 2, 2))
    return ndimage.gaussian_filter(inside * np.exp(0.5 * clumps / clumps.std()), (0.4, 0.7, 0.7))


def filaments(random: np.random.Generator, shape: Shape) -> np.ndarray:
    """Make thin curves that wander, mostly within the planes."""
    paths = []
    for _ in range(max(shape[1] // 5, 1)):
        turns = np.cumsum(random.normal(0, 0.02, (400, 3)), axis=0) + random.normal(size=3) * (0.3, 1, 1)
        steps = 0.2 * turns / np.linalg.norm(turns, axis=1, keepdims=True) * (0.4, 1, 1)
        path = np.cumsum(steps, axis=0)
        paths.append(path - path[200] + _place(random, shape, 0.25))
    return _deposited(np.concatenate(paths), np.repeat(random.uniform(0.4, 1, len(paths)), 400), shape, (0.5, 0.8, 0.8))


def spots(random: np.random.Generator, shape: Shape) -> np.ndarray:
    """Make vesicles that are about as small as the focus."""
    points = np.array([_place(random, shape, 0.1) for _ in range(shape[1] * shape[2] // 70)])
    return _deposited(points, random.uniform(0.3, 1, len(points)), shape, (0.6, 1, 1))


SCENES: dict[str, Callable[[np.random.Generator, Shape], np.ndarray]] = {
    scene.__name__: scene for scene in (nuclei, filaments, spots)
}


def recorded(name: str, shape: Shape, photons: float, seed: int, reach: float = 0.5) -> Case:
    """Blur a specimen without wrapping, and count photons, of which the brightest voxel expects so many.

    The haze is cut off at `reach` times the stack's size. At 1 it passes from face to face, as a real one does.
    """
    random = np.random.default_rng(seed)
    sharp, kernel = (
        SCENES[name](random, shape),
        gibson_lanni(tuple(2 * min(int(reach * side), side - 1) + 1 for side in shape)),
    )
    blurred = signal.fftconvolve(sharp, kernel, "same")
    scale = photons / blurred.max()
    observed = random.poisson(scale * blurred + BACKGROUND).astype(np.float32)
    return Case(observed, scale * sharp + BACKGROUND, kernel)
