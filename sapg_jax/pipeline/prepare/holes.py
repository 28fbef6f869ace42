"""Smooth guesses for the pixels that are missing."""

import numpy as np


def filled(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill the holes in a plane smoothly, from a pyramid of means over the `known` pixels."""
    if known.all() or not known.any():
        return np.where(known, plane, 0)
    rows, columns = plane.shape

    def halved(array: np.ndarray) -> np.ndarray:
        even = np.pad(array, [(0, rows % 2), (0, columns % 2)])
        return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]

    count = halved(known.astype(plane.dtype))
    coarse = filled(halved(np.where(known, plane, 0)) / np.maximum(count, 1), count > 0)
    guess = np.where(known, plane, coarse.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns])
    for _ in range(2):
        edged = np.pad(guess, 1, mode="edge")
        guess = np.where(known, plane, (edged[2:, 1:-1] + edged[:-2, 1:-1] + edged[1:-1, 2:] + edged[1:-1, :-2]) / 4)
    return guess
