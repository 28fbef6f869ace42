"""The coordinates of a lens's blur as smooth functions of the place: a Gaussian process for each.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapters 2 and 5.
"""

from typing import NamedTuple

import numpy as np

LENS, TILT = 0.5, 0.1
"""The deviations of the terms that a centred lens has, and of those that a tilt adds."""
BENDS, KNOTS = (0.003, 0.02, 0.06, 0.15, 0.3, 0.6), 6
"""The deviations that are tried for the rest of the field, which is a sum of so many bumps along the longer side."""
NODES = 21
"""Kernels are tabulated at so many places along the longer side. It is odd, so that the middle is one of them."""


def _features(places: np.ndarray, shape: tuple[int, int], size: int, stretches: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the terms of each coordinate's field, with shape (size, places, terms), and their deviations.

    The deviation of a bump is left as zero. A lens's stretch is along the radius or across it.
    """
    middle = (np.array(shape) - 1) / 2
    down, right = ((places - middle) / np.hypot(*middle)).T
    radius, turn = np.hypot(down, right), 2 * np.arctan2(-down, right)
    radial = np.stack([np.hypot(radius, 0.1), radius**2, radius**3], axis=1)
    spacing = max(shape) / (KNOTS - 1)
    knots = (np.linspace(0, side, max(round(side / spacing), 1) + 1) for side in shape)
    rows, columns = (np.exp(-(((places[:, [k]] - at) / spacing) ** 2)) for k, at in enumerate(knots))
    bumps = (rows[:, :, None] * columns[:, None, :]).reshape(len(places), -1)
    lens = [radial] * (size - 2 * stretches)
    lens += [radial * (radius / radial[:, 0] * wave(turn))[:, None] for wave in (np.cos, np.sin)] * stretches
    terms = [np.column_stack([np.ones(len(places)), own, down, right, bumps]) for own in lens]
    return np.array(terms), np.r_[3.0, [LENS] * 3, TILT, TILT, np.zeros(bumps.shape[1])]


class Surface(NamedTuple):
    """A field over a picture of this `shape`, whose last two coordinates are a stretch if it `stretches`.

    Without `weights` it is its `origin` everywhere. `occam` is what their freedom takes from the log evidence.
    """

    origin: np.ndarray
    limits: np.ndarray
    shape: tuple[int, int]
    stretches: bool = True
    weights: np.ndarray | None = None
    occam: float = 0.0

    def at(self, places: np.ndarray) -> np.ndarray:
        """Give a row of coordinates for each (row, column)."""
        if self.weights is None:
            return np.tile(self.origin, (len(places), 1))
        terms, _ = _features(places, self.shape, len(self.origin), self.stretches)
        return np.clip(self.origin + np.einsum("cpt,ct->pc", terms, self.weights), *self.limits)

    def fitted(
        self,
        places: np.ndarray,
        precision: np.ndarray,
        pull: np.ndarray,
        patchy: float = 0.0,
        bends: tuple[float, ...] = BENDS,
    ) -> "Surface":
        """Give the posterior mean, under the bend that has the most evidence.

        Each place has a `precision` matrix, and a `pull`, which is that times its own departure from the origin.
        Bends up to `patchy` are the scene's, and are left out.
        """
        terms, deviations = _features(places, self.shape, size := len(self.origin), self.stretches)
        information = np.block([[terms[i].T * precision[:, i, j] @ terms[j] for j in range(size)] for i in range(size)])
        score, fits = np.einsum("cpt,pc->ct", terms, pull).ravel(), []
        for bend in bends:
            scale = np.tile(np.where(deviations > 0, deviations, bend), size)
            normal = scale[:, None] * information * scale + np.eye(len(scale))
            standard, volume = np.linalg.solve(normal, scale * score), np.log(np.diag(np.linalg.cholesky(normal))).sum()
            share = np.tile(np.where(deviations > 0, 1, max(1 - (patchy / bend) ** 2, 0)), size)
            evidence = score @ (scale * standard) / 2 - volume
            fits.append((evidence, share * scale * standard, volume + standard @ standard / 2))
        _, weights, occam = max(fits, key=lambda fit: fit[0])
        return self._replace(weights=weights.reshape(size, -1), occam=float(occam))

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the coordinates in the middle of each cell of a grid, row by row, and the grid of their indices."""
        counts = [2 * round((NODES - 1) / 2 * length / max(self.shape)) + 1 for length in self.shape]
        places = (np.argwhere(np.ones(counts)) + 0.5) * self.shape / counts - 0.5
        return self.at(places), np.arange(len(places)).reshape(counts)
