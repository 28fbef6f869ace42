"""A star's image where the blur changes across the plane.

A few of the kernels span all the others. Each of those few is exact between the pixels, so their mixtures are too.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from sapg_jax.sky.profile import Profile

EXACTNESS, MOST_TERMS = 0.005, 10
"""Kernels join the basis until it leaves less than this share of any other, or until there are so many."""


def spanning(kernels: np.ndarray) -> tuple[list[Profile], np.ndarray]:
    """Give the profiles of a few of the kernels, and the weights with which each kernel is a sum of them."""
    flat = kernels.reshape(len(kernels), -1).astype(float)
    left, chosen = flat / np.linalg.norm(flat, axis=1, keepdims=True), []
    while len(chosen) < MOST_TERMS and (sizes := np.linalg.norm(left, axis=1)).max() > EXACTNESS:
        chosen.append(worst := int(sizes.argmax()))
        left = left - np.outer(left @ left[worst], left[worst]) / sizes[worst] ** 2
    weights = flat @ np.linalg.pinv(flat[chosen])
    return [Profile(kernels[k].astype(float)) for k in chosen], weights / weights.sum(axis=1, keepdims=True)


class VaryingProfile(Profile):
    """A profile whose scales are those of a typical kernel, and whose stamps are each star's own.

    ``weights_at(places)`` gives a row of weights on the `basis` for each place in the plane.
    """

    def __init__(
        self, typical: np.ndarray, basis: list[Profile], weights_at: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(typical)
        self._basis, self._weights_at, self._weights = basis, weights_at, np.zeros((0, len(basis)))

    def around(self, places: np.ndarray) -> Profile:
        placed = copy(self)
        placed._weights = self._weights_at(places).astype(np.float32)
        return placed

    def with_slopes(self, shifts: np.ndarray, radius: int) -> np.ndarray:
        weights = np.repeat(self._weights, len(shifts) // max(len(self._weights), 1), axis=0)
        stamps = np.zeros((len(shifts), 3, 2 * radius + 1, 2 * radius + 1), np.float32)
        for term, weight in zip(self._basis, weights.T, strict=True):
            stamps += weight[:, None, None, None] * term.with_slopes(shifts, radius)
        return stamps
