"""Restore one tile under a varying blur, with any restorer that takes one kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.layouts.field import Blend, Piece
from sapg_jax.pipeline.prepare.picture import Picture, result_type
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.restoration import Recipe, Restored, restore_piece
from sapg_jax.restorers import evening

TERMS = 6
"""A tile's kernels are written as their mean and their five principal components: enough for any quadratic field."""

Restore = Callable[[np.ndarray, float, Picture], Any]
"""Restores a picture under a kernel of some FWHM, which is zero where it is in focus, to a named tuple of images."""

_sketch = Program(evening.sketch)


def _terms(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    """Give the kernels and the weights of the tile's operator. There are always `TERMS`, so tiles share their code."""
    flat = piece.field.kernels.reshape(len(piece.field.kernels), -1).astype(float)
    mean = flat.mean(axis=0)
    axes = np.linalg.svd(flat - mean, full_matrices=False)[2][: TERMS - 1]
    axes = np.pad(axes, [(0, TERMS - 1 - len(axes)), (0, 0)])
    weights = np.array([piece.spread(values) for values in (np.ones(len(flat)), *(axes @ (flat - mean).T))])
    kernels = np.vstack([mean, axes]).reshape(TERMS, *piece.field.kernels.shape[1:])
    return kernels.astype(compiled.working_type()), weights.astype(compiled.working_type())


class Noise(NamedTuple):
    """The working units, and the variance of the noise in each component that is restored."""

    units: WorkingUnits
    variances: dict[int, float]


class _Evener:
    """Gives a tile as it would be if one kernel had blurred all of it."""

    def __init__(self, noise: Noise, piece: Piece) -> None:
        self.units, self.picture, terms = noise.units, piece.picture, _terms(piece)
        self.values, self.sketches = self.units.split(piece.picture, compiled.working_type()).values, {}
        for index, variance in noise.variances.items():
            sketch = _sketch(self.values[index], *terms, np.asarray(variance, self.values.dtype))
            self.sketches[index] = [np.asarray(part) for part in sketch]

    def under(self, kernel: np.ndarray) -> Picture:
        values, (rows, columns), reach = self.values.astype(float), self.values.shape[1:], len(kernel) // 2
        for index, (scene, seen) in self.sketches.items():
            blurred = fft.irfft2(np.multiply(fft.rfft2(scene), fft.rfft2(kernel, scene.shape)), scene.shape)
            values[index] += np.roll(np.asarray(blurred), (-reach, -reach), (0, 1))[:rows, :columns] - seen
        given = self.picture.values
        evened = np.where(self.picture.missing.any(axis=2, keepdims=True), given, self.units.join(values))
        return self.picture._replace(values=evened.astype(result_type(given)))


def restore_varying(restore: Restore, noise: Noise, piece: Piece) -> Any:
    """Restore the tile under each kernel that stands for a part of it, and keep each result in its own part."""
    blend, evener = Blend(piece.picture.values.shape), None
    for chosen in np.unique(piece.stand_ins[piece.field.cells]):
        kernel, width, picture = piece.field.kernels[chosen], float(piece.field.fwhms[chosen].mean()), piece.picture
        if width and len(piece.field.kernels) > 1:
            evener = evener or _Evener(noise, piece)
            picture = evener.under(kernel)
        blend.add(restore(kernel, width, picture), piece.spread(piece.stand_ins == chosen))
    return blend.mean


def _with_kernel(recipe: Recipe, kernel: np.ndarray, width: float, picture: Picture) -> Restored:
    guard = recipe.guard._replace(width=width) if recipe.guard and width else None
    return restore_piece(recipe._replace(kernel=kernel, guard=guard, leave_alone=not width), "open", picture)


def varying_restorer(recipe: Recipe) -> Callable[[Piece], Restored]:
    """Give the function that restores a piece by a recipe, whose own kernel is not used."""
    variances = {k: float(np.max(recipe.allowances.get(k, each.sigma2))) for k, each in recipe.parameters.items()}
    return partial(restore_varying, partial(_with_kernel, recipe), Noise(recipe.units, variances))
