"""Restore one block of a volume at known parameters, in the user's units."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from sapg_jax.errors import DivergenceError
from sapg_jax.inference.loop import Status
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.volume import known
from sapg_jax.model.boundary import in_frame
from sapg_jax.model.fourier import Shape
from sapg_jax.model.noise.rising import RISING
from sapg_jax.model.posterior import Model, Observation, Posterior
from sapg_jax.model.priors.fluorescence import FLUORESCENCE
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.prepare.picture import Picture, result_type
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.volumes.counts import Counts
from sapg_jax.restorers import RESTORERS

LEAST_MARGIN = 4
"""Voxels over which the prior joins one face of the volume to the opposite one."""
RESTORER = RESTORERS[FLUORESCENCE.restorer]


class Recipe(NamedTuple):
    """All that restoring a block needs. θ is for counts."""

    counts: Counts
    kernel: np.ndarray
    theta: np.ndarray
    std: bool
    seed: int


class Restored(NamedTuple):
    """Arrays with the block's shape and units."""

    image: np.ndarray
    residual: np.ndarray
    std: np.ndarray | None


def volume_model(family: BlurFamily) -> Model:
    """Give the model of a volume. Its family knows the kernel's shape, so the support is a formality."""
    return Model(family, 1, FLUORESCENCE, RISING)


def margins(kernel: Shape) -> Shape:
    """Give the margins of an open boundary. Opposite faces share one, which no light crosses from face to face."""
    return tuple(max(side // 2, LEAST_MARGIN) for side in kernel)


@Program
def _framed(values: np.ndarray, weight: np.ndarray | None, *frame: int) -> Observation:
    return in_frame(values, frame, weight)  # type: ignore[arg-type]


def observation_of(volume: Picture, counts: Counts, kernel: Shape, boundary: str) -> Observation:
    """Put a volume in counts, and in its frame."""
    frame = volume.values.shape[:3]
    if boundary == "open":
        frame = [next_fast_len(sum(pair), real=True) or 0 for pair in zip(frame, margins(kernel), strict=True)]
    return _framed(*counts.of(volume), *frame)


def in_units(
    volume: Picture, counts: Counts, image: np.ndarray, predicted: np.ndarray, std: np.ndarray | None
) -> Restored:
    """Cut frames of counts down to the volume, and give them in its units. Saturated voxels are filled in."""
    inside, kind = (*map(slice, volume.values.shape[:3]), None), result_type(volume.values)
    image, predicted = (
        counts.base + counts.unit * np.asarray(part)[inside].astype(kind) for part in (image, predicted)
    )
    if not np.isfinite(image).all():
        raise DivergenceError(Status.CHAIN_DIVERGED.message)
    absent = volume.missing & ~volume.saturated
    if std is not None:
        std = np.where(absent, np.nan, counts.unit * np.asarray(std)[inside].astype(kind))
    residual = np.where(volume.missing, np.nan, volume.values - predicted).astype(kind)
    return Restored(np.where(absent, np.nan, image), residual, std)


def restore_block(recipe: Recipe, boundary: str, volume: Picture) -> Restored:
    """Restore a volume in one piece."""
    counts, model = recipe.counts, volume_model(known(recipe.kernel.shape))
    if volume.missing.all():
        blank = np.full(volume.values.shape, np.nan, result_type(volume.values))
        return Restored(blank, blank, blank if recipe.std else None)
    parameters = as_parameters(model, (recipe.theta, counts.dark, recipe.kernel, (counts.slope, counts.knee)))
    posterior = Posterior(model, observation_of(volume, counts, recipe.kernel.shape, boundary), parameters)
    std = compiled.pixel_std(np.uint32(recipe.seed), RESTORER, posterior) if recipe.std else None
    image, predicted = compiled.restoration(RESTORER, posterior)
    return in_units(volume, counts, image, predicted, std)
