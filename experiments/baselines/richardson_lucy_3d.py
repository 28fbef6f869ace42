"""Richardson–Lucy with the true kernel, stopped by the truth at its best iteration.

References
----------
Bertero and Boccacci (2005), A simple method for the reduction of boundary effects in the Richardson-Lucy approach to
image deconvolution, Astronomy and Astrophysics 437(1).
"""

import time
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from experiments.simulated.specimens import Case

PATIENCE = 1.25
"""The search for the best iteration goes on for this many times as long as it took to find it, and ten more."""
FAINTEST_SEEN = 1e-3
"""A voxel outside the stack is left dark if less than this share of its light is recorded."""


class Best(NamedTuple):
    image: np.ndarray
    iterations: int
    seconds: float


def iterates(observed: np.ndarray, kernel: np.ndarray, open_faces: bool) -> Iterator[np.ndarray]:
    """Yield each iterate: scikit-image's, or with `open_faces` those that let light enter and leave the stack."""
    reach, inside = np.array(kernel.shape) // 2, tuple(map(slice, observed.shape))
    frame = [fft.next_fast_len(int(side), real=True) or 0 for side in observed.shape + reach]
    placed = np.pad(kernel.astype(np.float32), [(0, gap) for gap in np.subtract(frame, kernel.shape)])
    transfer = np.asarray(fft.rfftn(np.roll(placed, -reach, (0, 1, 2))))

    def filtered(volume: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return np.asarray(fft.irfftn(gain * fft.rfftn(volume, frame), frame))

    image, weight = np.full(observed.shape, 0.5, np.float32), 1.0
    if open_faces:
        seen = filtered(np.ones_like(image), transfer.conj())
        image, weight = np.ones_like(seen), (seen > FAINTEST_SEEN) / np.maximum(seen, FAINTEST_SEEN)
    while True:
        ratio = observed / (filtered(image, transfer)[inside] + np.float32(1e-12))
        image = image * weight * filtered(ratio, transfer.conj())[tuple(map(slice, image.shape))]
        yield image[inside]


def at_its_best(case: Case, open_faces: bool, most: int) -> Best:
    """Give the iterate that is nearest to the truth, and the time that it took to reach."""
    best, least, started = Best(case.observed, 0, 0.0), np.inf, time.perf_counter()
    for count, image in enumerate(islice(iterates(case.observed, case.kernel, open_faces), most), 1):
        if (error := np.mean((image - case.sharp) ** 2)) < least:
            best, least = Best(image, count, time.perf_counter() - started), error
        if count > PATIENCE * best.iterations + 10:
            break
    return best
