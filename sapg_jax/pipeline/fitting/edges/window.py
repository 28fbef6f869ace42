"""The part of a sample whose edges are studied, and the scores of kernels on it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sapg_jax.inference.edges.view import View, halved_kernel
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.pipeline.kernels import resized

SIDE, GRAIN = 480, 32
"""The longest side of a window. It is padded to a multiple of the grain, so that similar pictures share code."""
WIDEST = 101
"""The widest blur that is looked for. In a smaller window it is a quarter of the shorter side."""
BATCH = 16
"""Kernels are scored this many at a time, so that any number of them share one compiled program."""
BOUND_WEIGHT = 1 / 3
"""Of the bound, beside the ripples. It counts each pixel's two slopes as independent, and so overstates its case."""
DIRECTION_TOLERANCE = 0.01

Kernels = np.ndarray | Sequence[np.ndarray]


class Window(NamedTuple):
    """A view at the full resolution and at half of it, and the support of the kernels that are tried on it."""

    whole: View
    half: View
    support: int

    def _halved(self, kernels: Kernels) -> np.ndarray:
        return halved_kernel(np.array([resized(kernel, self.support) for kernel in kernels], compiled.working_type()))

    def ripples(self, kernels: Kernels) -> np.ndarray:
        """Score each kernel by the ripples in the spectrum, in nats a pixel of the halved view."""
        halves = self._halved(kernels)
        batches = np.resize(halves, (-(-len(halves) // BATCH), BATCH, *halves.shape[1:]))
        return np.concatenate([compiled.ripple_scores(self.half, batch) for batch in batches])[: len(kernels)]

    def bounds(self, kernels: Kernels, tolerance: float) -> np.ndarray:
        """Score each kernel by the bound on the edges, weighted so that it can be added to the `ripples`."""
        level = np.asarray(tolerance, compiled.working_type())
        return BOUND_WEIGHT * np.array([compiled.edge_bound(self.half, half, level) for half in self._halved(kernels)])

    def direction(self, kernel: np.ndarray) -> float:
        """Give the nats a pixel by which the edges prefer a kernel to its half turn, at the full resolution.

        The two have one spectrum, so neither gains by fitting the noise. A symmetric blur gives about zero.
        """
        level, upright = (np.asarray(part, compiled.working_type()) for part in (DIRECTION_TOLERANCE, kernel))
        ahead, behind = (compiled.edge_bound(self.whole, each, level) for each in (upright, upright[::-1, ::-1].copy()))
        return float(ahead) - float(behind)


def _detail(values: np.ndarray, seen: np.ndarray) -> float:
    """Score a part by its contrast over a few pixels along its poorer axis, since a kernel needs edges both ways."""
    coarse, seen = values[::4, ::4], seen[::4, ::4]
    return float(min(np.abs(np.diff(coarse, axis=0))[seen[1:]].sum(), np.abs(np.diff(coarse))[seen[:, 1:]].sum()))


def take_window(sample: Sample, support: int | None = None, side: int = SIDE) -> Window:
    """Cut the most detailed window from a sample's regions. A `support` from the user limits the blur's width."""
    count, *shape = sample.regions.shape
    seen = np.ones(sample.regions.shape, bool) if sample.weight is None else sample.weight > 0
    spans = (
        [slice(start, start + side) for start in np.linspace(0, max(n - side, 0), 2 * (n // side) + 1, dtype=int)]
        for n in shape
    )
    best = max(product(range(count), *spans), key=lambda part: _detail(sample.regions[part], seen[part]))
    values = sample.regions[best]
    padding = [(-n % GRAIN // 2, -n % GRAIN - -n % GRAIN // 2) for n in values.shape]
    padded = np.pad(values, padding, mode="edge")
    if support is None:
        support = min(WIDEST, min(padded.shape) // 4 - 1)
    widest = min(support, WIDEST, min(padded.shape) // 2 - 1)
    whole, half = compiled.edge_views(padded, np.pad(seen[best], padding))
    return Window(whole, half, widest)
