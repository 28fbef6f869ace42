"""Fit a family's smooth field to a picture, and tabulate its kernels."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from sapg_jax.inference import regional
from sapg_jax.model.blurs.charts import Chart, GaussianChart, chart_of
from sapg_jax.model.blurs.family import HALF_TURN, BlurFamily
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.patch import take_patches
from sapg_jax.pipeline.fitting.proposal import propose
from sapg_jax.pipeline.fitting.scene import Scene
from sapg_jax.pipeline.fitting.spectrum import laplacian
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, resized, rim
from sapg_jax.pipeline.prepare.given_kernel import trimmed, width_of
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.regions import most_detailed
from sapg_jax.pipeline.varying.likelihood import EDGES, POINTS, Likelihood
from sapg_jax.pipeline.varying.regions import take_regions
from sapg_jax.pipeline.varying.smooth import fit_smooth
from sapg_jax.pipeline.varying.surface import Surface
from sapg_jax.pipeline.varying.tiles import patch_regions
from sapg_jax.pipeline.varying.variation import FEWEST, START
from sapg_jax.result.field import BlurField

SUPPORTS, SIDES = (31, 63), (64, 128)
"""The support that is tried first and the one for a blur that overflows it, and the side of a region for each."""
REGIONS = 400
"""About the most regions. They are no closer than half their side."""
SCENE = EDGES._replace(slack=0.6)
"""A family fixes the blur's shape, so the scene's slope can be left freer, and a soft texture passes less for blur."""
OWN_VARIANCE = 0.1
"""In pixels². Even a sharp photograph is blurred by this much, mostly by the pixels' area. It is left in the scene."""
BATCH = 64
"""Regions are taken this many at a time, so that any number of them share one compiled program."""


class Lens(NamedTuple):
    """A family's field, the α in the middle of the picture, and the cost of a region under it in nats."""

    field: BlurField
    family: BlurFamily
    alpha: np.ndarray
    cost: float


@Program
def _responses(chart: Chart, places: Array, side: int) -> tuple[Array, Array]:
    values, slopes = regional.responses(chart.kernel, places, side)
    return values + 1e-12, slopes / (values[:, None] + 1e-12)


@Program
def _kernels(chart: Chart, places: Array) -> Array:
    return jax.vmap(chart.kernel)(places)


def _batches(places: np.ndarray) -> np.ndarray:
    return np.resize(places.astype(compiled.working_type()), (-(-len(places) // BATCH), BATCH, places.shape[1]))


def _limits(chart: Chart, wanted: ModelRequest) -> np.ndarray:
    """Give the limits of the coordinates: the family's, in which an angle is free to go round, then the user's."""
    ends = np.array(chart.family.box(chart.support), float) + np.outer([-HALF_TURN, HALF_TURN], chart.family.is_angle)
    return chart.limits(*wanted.box("alpha", ends))


def _start(chart: Chart, picture: Picture, units: WorkingUnits, scene: Scene, wanted: ModelRequest) -> np.ndarray:
    """Search a detailed region for the family's blur. A Gaussian's likelihood has one maximum, and needs no search."""
    if isinstance(chart, GaussianChart) and "alpha" not in wanted.start:
        return np.array([np.log(START), 0, 0])
    (region,) = most_detailed(picture.values, picture.missing, patch_regions(picture.values.shape))
    patch = take_patches([picture.crop(region)], scene, "open", units)[units.active[0]]
    return chart.coordinates(np.asarray(propose(chart.family, patch, wanted, cuts=False).parameters.alpha, float))


def _tabulated(chart: Chart, surface: Surface, sharp_peak: float) -> tuple[BlurField, np.ndarray]:
    """Give the kernels on a grid, with no blur where the picture is sharp, and the coordinates in the middle."""
    places, cells = surface.nodes()
    kernels = np.concatenate([_kernels(chart, batch) for batch in _batches(places)])[: len(places)]
    fwhms = np.array([chart.fwhm(place) or width_of(kernel) for place, kernel in zip(places, kernels, strict=True)])
    sharp = kernels.max(axis=(1, 2)) >= sharp_peak
    kernels[sharp], fwhms[sharp] = resized(np.ones((1, 1)), chart.support), 0.0
    return BlurField(kernels, fwhms, cells), places[len(places) // 2]


def fit_lens(
    family: BlurFamily,
    picture: Picture,
    units: WorkingUnits,
    scene: Scene,
    wanted: ModelRequest,
    noise_floor: float,
    colour: bool,
) -> Lens | None:
    """Estimate the field from all the regions at once, or give None if there are too few."""
    (rows, columns, _), given, lens = picture.values.shape, wanted.support or family.support, None
    for support in (given,) if given else SUPPORTS:
        side = SIDES[support > SUPPORTS[0] and min(rows, columns) > 2 * SIDES[1]]
        if min(rows, columns) <= side:
            break
        spacing = max((rows * columns / REGIONS) ** 0.5, max(rows, columns) / REGIONS, side / 2)
        if len((regions := take_regions(picture, units, scene.compact, side, spacing).used()).power) < FEWEST:
            break
        chart = chart_of(family, support, stretch="alpha" not in wanted.fixed | wanted.bounds)

        def respond(places: np.ndarray, chart: Chart = chart, side: int = side) -> tuple[np.ndarray, np.ndarray]:
            values, slopes = zip(*(_responses(chart, batch, side) for batch in _batches(places)), strict=True)
            own = np.exp(-OWN_VARIANCE * (not scene.compact) * laplacian(side // 2).ravel(), dtype=np.float32)
            return np.concatenate(values)[: len(places)] * own, np.concatenate(slopes)[: len(places)]

        limits = _limits(chart, wanted)
        start = np.clip(_start(chart, picture, units, scene, wanted), *limits)
        smooth = fit_smooth(
            regions,
            Likelihood(regions, noise_floor, POINTS if scene.compact else SCENE),
            respond,
            start,
            limits,
            stretches=chart.stretches,
            colour=colour,
        )
        field, middle = _tabulated(chart, smooth.surface, 1.0 if scene.compact else scene.sharp_peak)
        alpha = family.canonical(chart.alpha(middle)) if family.canonical else chart.alpha(middle)
        lens = Lens(field._replace(kernels=trimmed(field.kernels, given)), family, alpha, smooth.cost)
        if max(map(rim, field.kernels)) < CUT_OFF_RIM:
            break
    return lens
