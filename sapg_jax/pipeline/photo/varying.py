"""Restore one tile under a varying blur, with any restorer that takes one kernel."""

from functools import cache, partial

import numpy as np

from sapg_jax.model.noise.tabulated import CELLS
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.kernel_error import NODES
from sapg_jax.pipeline.fitting.spectrum import laplacian, transfer
from sapg_jax.pipeline.kernels import convolved
from sapg_jax.pipeline.photo.restoration import Recipe, restore_tile
from sapg_jax.pipeline.prepare.picture import Picture, result_type
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.tiles import Restored, Tile
from sapg_jax.pipeline.varying.tiles import TileKernels
from sapg_jax.restorers import equalise

TERMS = 6
"""A tile's kernels are written as their mean and their five principal components: enough for any quadratic field."""

_sketch = Program(equalise.sketch)


def _terms(local: TileKernels) -> tuple[np.ndarray, np.ndarray]:
    """Give the kernels and the weights of the tile's operator. There are always `TERMS`, so tiles share their code."""
    flat = local.field.kernels.reshape(len(local.field.kernels), -1).astype(float)
    mean = flat.mean(axis=0)
    axes = np.linalg.svd(flat - mean, full_matrices=False)[2][: TERMS - 1]
    axes = np.pad(axes, [(0, TERMS - 1 - len(axes)), (0, 0)])
    weights = np.array([local.spread(values) for values in (np.ones(len(flat)), *(axes @ (flat - mean).T))])
    kernels = np.vstack([mean, axes]).reshape(TERMS, *local.field.kernels.shape[1:])
    return kernels.astype(compiled.working_type()), weights.astype(compiled.working_type())


class _Equaliser:
    """Gives a tile as it would be if one kernel had blurred all of it."""

    def __init__(self, recipe: Recipe, picture: Picture, local: TileKernels) -> None:
        self.units, self.picture, terms = recipe.units, picture, _terms(local)
        self.values, self.sketches = self.units.split(picture, compiled.working_type()).values, {}
        for index, parameters in recipe.parameters.items():
            variance = np.max(recipe.noise_spectra.get(index, parameters.sigma2))
            sketch = _sketch(self.values[index], *terms, np.asarray(variance, self.values.dtype))
            self.sketches[index] = [np.asarray(part) for part in sketch]

    def under(self, kernel: np.ndarray) -> Picture:
        values, (rows, columns), reach = self.values.astype(float), self.values.shape[1:], len(kernel) // 2
        for index, (scene, seen) in self.sketches.items():
            blurred = np.fft.irfft2(np.fft.rfft2(scene) * np.fft.rfft2(kernel, scene.shape), scene.shape)
            values[index] += np.roll(blurred, (-reach, -reach), (0, 1))[:rows, :columns] - seen
        given = self.picture.values
        equalised = np.where(self.picture.missing.any(axis=2, keepdims=True), given, self.units.join(values))
        return self.picture._replace(values=equalised.astype(result_type(given)))


def _with_size_error(recipe: Recipe, picture: Picture, share: np.ndarray, size_error: float) -> Recipe:
    """Count an error in the kernel's size as noise. It grows with the contrast where the kernel has its `share`."""
    exact, squared = transfer(recipe.kernel, CELLS), laplacian(CELLS)
    error = np.mean(
        [np.abs(transfer(recipe.kernel, CELLS, size) - exact) ** 2 for size in np.exp(size_error * NODES)], 0
    )
    gain, values = np.abs(exact) ** 2, recipe.units.split(picture, compiled.working_type()).values
    noise_spectra = {}
    for index, parameters in recipe.parameters.items():
        noise, smooth = recipe.noise_spectra.get(index, parameters.sigma2), convolved(values[index], recipe.kernel)
        slopes = np.average(sum(np.square(np.gradient(smooth))), weights=share + 1e-9)
        # The scene's spectrum is this level over |D|².
        level = max(slopes - np.mean(noise * squared * gain), 0) / np.mean(gain**2)
        noise_spectra[index] = noise + level * error / squared
    return recipe._replace(noise_spectra=noise_spectra)


def restore_varying_tile(recipe: Recipe, size_error: float, tile: Tile) -> Restored:
    """Restore a tile under the few kernels that stand for its own, whose sizes have this relative error.

    What is in focus is left as it is. The recipe's own kernel is not used.
    """
    local: TileKernels = tile.kernels
    equaliser = cache(partial(_Equaliser, recipe, tile.picture, local))

    def restore(index: int) -> Restored:
        kernel, width, picture = local.field.kernels[index], float(local.field.fwhms[index].mean()), tile.picture
        if not (width or recipe.std or picture.missing.any()):
            same = picture.values.astype(result_type(picture.values))
            return Restored(same, np.zeros_like(same), None, np.zeros(same[..., :1].shape, np.float16))
        if width and len(local.field.kernels) > 1:
            picture = equaliser().under(kernel)
        guard = recipe.guard._replace(width=width) if recipe.guard and width else None
        own = recipe._replace(kernel=kernel, guard=guard, leave_alone=not width)
        if width and size_error:
            own = _with_size_error(own, picture, local.spread(local.stand_ins == index), size_error)
        return restore_tile(own, Tile(picture, "open"))

    return local.blended(restore)
