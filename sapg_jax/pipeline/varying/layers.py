"""A field that may jump, as defocus does at the edge of a near thing: a disc's radius for each cell of a grid.

The evidence for a radius is that which finds one disc for a whole picture: a region's spectral zeros, and
the bound on its edges, both at a lower resolution. A Markov random field carries it across blank cells.

References
----------
Felzenszwalb and Huttenlocher (2006), Efficient belief propagation for early vision, International Journal of
Computer Vision 70(1).
"""

from collections.abc import Collection
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from sapg_jax.inference import regional
from sapg_jax.inference.edges.view import rescaled, view_of
from sapg_jax.model.blurs.builtin import DISC, GAUSSIAN
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.soft_disc import SOFT_DISC
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.edges.candidates import kernels_of
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.programs import Program
from sapg_jax.pipeline.varying.discs import Discs
from sapg_jax.pipeline.varying.likelihood import Likelihood, SceneModel
from sapg_jax.pipeline.varying.regions import binned, dense_regions
from sapg_jax.result.field import BlurField

SIDE, CELL = 64, 16
"""Of a region and of a cell, in binned pixels."""
MOST_PIXELS = 1_500_000
"""A picture is binned by two, or by as much more as leaves it this many pixels."""
NARROWEST, WIDEST, RATIO = 0.7, 11.0, 1.1
"""The radii that are tried, in binned pixels, beside that of no blur."""
SIZE_ERROR = 0.1
"""Of a radius, which is that of a rung, and is held over cells whose depths differ."""
BOUNDED = 8
"""The bound is smooth and dear, so it is interpolated from this many radii."""
TOLERANCE = 0.018
"""Of the bound. Under more, a rounded thing in focus passes for a blurred one; under less, a disc's rim for a point."""
SCENE = SceneModel(1.25, 0.15, (1.5, 1.0, 0.7))
"""A wide disc's spectrum is itself nearly a power law, so the scene's slope must be held more firmly."""
COHERENCE = 5.0
"""The kernel's autocorrelation is faded out over so many times its spread, since no real disc has true zeros."""
COMAS = (0.0, 3.0, 6.0, 9.0)
"""The amounts of coma that are tried, in binned pixels."""
ZONES, SMALLEST_ZONE, MARGIN = 5, 6, 12
"""A disc's lighting is taken to be the same within a zone. There are up to so many along the longer side, of at least
so many cells, and the edges of each are studied with a margin of so many binned pixels."""
SURVEYED = 240
"""The noise's colour and the coma are found on about this many regions."""
CLEAR_COMA, CLEAR_LEAD = 0.25, 3.0
"""The leads, in nats a region, that discs need: with coma over without, and over Gaussians or over one disc."""
BOUND_WEIGHT = 2.0
"""Of a cell's edges beside its region's spectrum. A pixel lies in one cell, and under several regions' windows."""
BEYOND = 0.2
"""Evidence beyond what is surprising counts by this share, since the cell may hold two depths."""
DECIDED = 4.0
"""A cell whose edges prefer one side of the disc by this many nats has nearly its whole vote."""


class Coupling(NamedTuple):
    """The Markov random field, in nats.

    `stiffness` is the cost of a factor e in the radius between two neighbours, and `jump` that of any larger change.
    `caution` is that of a factor e in each cell: too wide a disc rings, and too narrow a one only gains less.
    """

    surprising: float
    stiffness: float
    jump: float
    caution: float


BY_SPECTRUM, WITH_EDGES = Coupling(40.0, 80.0, 80.0, 0.0), Coupling(120.0, 300.0, 500.0, 15.0)

_view, _edge_costs = Program(view_of), Program(regional.edge_costs)


def _counted(costs: np.ndarray, coupling: Coupling) -> np.ndarray:
    costs = costs - costs.min(axis=2, keepdims=True)
    return np.minimum(costs, coupling.surprising + BEYOND * costs)


def _labelled(costs: np.ndarray, radii: np.ndarray, coupling: Coupling) -> np.ndarray:
    sizes = np.log(radii + 1)
    between = np.minimum(coupling.stiffness * np.abs(sizes[:, None] - sizes), coupling.jump)
    return beliefs(_counted(costs, coupling) + coupling.caution * sizes, between).argmin(axis=2)


def _costs(likelihood: Likelihood, responses: np.ndarray, zones: np.ndarray) -> np.ndarray:
    """Give the cost of each rung in each region. The scenes under one rung are the start for the next."""
    coefficients, costs = likelihood.fit(responses[zones, 0], None, 3)[0], []
    for rung in range(responses.shape[1]):
        coefficients, now = likelihood.fit(responses[zones, rung], coefficients, 2)
        costs.append(now.cost)
    return np.stack(costs, axis=1)


class Study:
    """A binned picture, cut into cells that are grouped into zones."""

    def __init__(self, picture: Picture, units: WorkingUnits, noise_floor: float) -> None:
        self.factor = self.binning(picture)
        self.values, self.known = binned(picture, units, self.factor)
        self.regions, self.floor = dense_regions(self.values, self.known, SIDE, CELL), noise_floor / self.factor**2
        grid = np.array(self.regions.grid)
        counts = np.maximum(np.round(grid / max(grid.max() / ZONES, SMALLEST_ZONE)), 1).astype(int)
        borders = (
            np.linspace(0, cells, count + 1).round().astype(int) for cells, count in zip(grid, counts, strict=True)
        )
        self.parts = list(product(*([slice(*pair) for pair in pairwise(each)] for each in borders)))
        self.places = [
            np.array([span.start + span.stop for span in part] - grid) / np.hypot(*grid) for part in self.parts
        ]
        self.zones = np.zeros(grid, int)
        for zone, part in enumerate(self.parts):
            self.zones[part] = zone

    @staticmethod
    def binning(picture: Picture) -> int:
        """Give the side of the squares of pixels that are averaged."""
        return max(2, int(np.ceil((picture.missing[..., 0].size / MOST_PIXELS) ** 0.5)))

    def kernels(self, discs: Discs) -> np.ndarray:
        """Give the ladder of each zone."""
        if not discs.coma:
            return np.repeat(discs.kernels(np.zeros(2))[None], len(self.places), axis=0)
        return np.array([discs.kernels(place) for place in self.places])

    def responses(self, kernels: np.ndarray) -> np.ndarray:
        """Give what each of those kernels does to a region. Opposite zones differ by a half turn, which is unseen."""
        ladders = kernels[: (len(kernels) + 1) // 2]
        half = [regional.binned_responses(ladder, SIDE, self.factor, COHERENCE) for ladder in ladders]
        return np.array(half + half[::-1][len(kernels) % 2 :])

    def _likelihood(self, which: np.ndarray) -> Likelihood:
        return Likelihood(self.regions._replace(power=self.regions.power[which]), self.floor, SCENE)

    def survey(self, responses: np.ndarray, noise: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """Give the cost of some regions under the rung that suits each, and the spectrum of their noise."""
        usable = np.flatnonzero(self.regions.usable)
        few = np.random.default_rng(0).permutation(usable)[:SURVEYED]
        likelihood, zones = self._likelihood(few), self.zones.ravel()[few]
        likelihood.noise = likelihood.noise if noise is None else noise
        costs = _costs(likelihood, responses, zones)
        if noise is None:
            best = responses[zones, costs.argmin(axis=1)]
            fit = likelihood.fit(best, None, 3)
            for _ in range(5):
                fit = likelihood.fit(best, likelihood.learn_noise(*fit, colour=True), 1)
        return float(costs.min(axis=1).mean()), likelihood.noise

    def spectral_costs(self, responses: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Give the cost of each rung in each cell, by its region's spectrum."""
        usable, costs = self.regions.usable, np.zeros((self.zones.size, responses.shape[1]))
        likelihood = self._likelihood(usable)
        likelihood.noise = noise
        costs[usable] = _costs(likelihood, responses, self.zones.ravel()[usable])
        return costs.reshape(*self.zones.shape, -1)

    def edges(self, zone: int, kernels: np.ndarray) -> np.ndarray:
        """Give the cost of each of some kernels in each cell of a zone, by the bound on its edges."""
        window, starts, kind = [], [], compiled.working_type()
        for axis, (span, length) in enumerate(zip(self.parts[zone], self.values.shape, strict=True)):
            cells = self.zones.shape[axis]
            side = min(
                max(part[axis].stop - part[axis].start for part in self.parts) * length // cells + 2 * MARGIN, length
            )
            edges = np.arange(span.start, span.stop + 1) * length // cells
            first = int(np.clip(edges[0] - MARGIN, 0, length - side))
            window.append(slice(first, first + side))
            starts.append(edges - first)
        view = _view(self.values[tuple(window)].astype(kind), self.known[tuple(window)])
        small = rescaled(kernels.astype(kind), 2 * -(-(kernels.shape[-1] // 2) // self.factor) + 1, 1 / self.factor)
        costs = np.stack([_edge_costs(view, kernel, np.asarray(TOLERANCE, kind)) for kernel in small], axis=2)
        rows, columns = starts
        return np.add.reduceat(np.add.reduceat(costs[: rows[-1], : columns[-1]], rows[:-1], 0), columns[:-1], 1)

    def all_edges(self, kernels: np.ndarray) -> np.ndarray:
        """Give the cost of each rung in each cell, by the bound."""
        from scipy.interpolate import make_interp_spline

        count = kernels.shape[1]
        rungs = np.unique(np.round(np.linspace(0, 1, BOUNDED) ** 0.75 * (count - 1)).astype(int))
        costs = np.zeros((*self.zones.shape, len(rungs)))
        for zone, part in enumerate(self.parts):
            costs[part] = self.edges(zone, kernels[zone, rungs])
        return make_interp_spline(rungs, costs, k=min(2, len(rungs) - 1), axis=2)(np.arange(count))


SWEEPS = 4


def beliefs(costs: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Give the least total cost with each label at each cell, up to a constant, by min-sum belief propagation.

    `costs` has shape (rows, columns, labels), and ``between[i, j]`` is the cost of labels i and j side by side.
    """
    messages = np.zeros((4, *costs.shape))
    turns = (lambda a: a, lambda a: a[::-1], lambda a: a.swapaxes(0, 1), lambda a: a.swapaxes(0, 1)[::-1])
    for _ in range(SWEEPS):
        for way, turned in enumerate(turns):
            others, arriving = (
                turned(costs + messages.sum(axis=0) - messages[way] - messages[way ^ 1]),
                turned(messages[way]),
            )
            for line in range(1, len(others)):
                sent = ((others[line - 1] + arriving[line - 1])[:, :, None] + between).min(axis=1)
                arriving[line] = sent - sent.min(axis=1, keepdims=True)
    return costs + messages.sum(axis=0)


class Survey(NamedTuple):
    """What a picture's spectra say of its defocus.

    Attributes
    ----------
    discs, costs
        The discs that suit it, and the cost of each of their rungs in each cell.
    is_defocus, varies
        Whether they explain it clearly better than Gaussians do, and than any one of them does.
    """

    discs: Discs
    costs: np.ndarray
    is_defocus: bool
    varies: bool


def survey_discs(study: Study, families: Collection[BlurFamily], limits: tuple[float, float]) -> Survey:
    """Choose among the plain discs and the soft ones, as far as they are offered, with a radius within the `limits`."""
    radii = study.factor * NARROWEST * RATIO ** np.arange(np.log(WIDEST / NARROWEST) / np.log(RATIO) + 1)
    radii = np.r_[0, np.unique(np.clip(radii, *limits))]
    comas = [None] * (DISC in families) + [study.factor * coma for coma in COMAS] * (SOFT_DISC in families)
    noise = study.survey(study.responses(study.kernels(Discs(radii, 0.0))))[1]
    costs = [study.survey(study.responses(study.kernels(Discs(radii, coma))), noise)[0] for coma in comas]
    costs = [cost + CLEAR_COMA * bool(coma) for cost, coma in zip(costs, comas, strict=True)]
    # A Gaussian has the second moment of a disc whose radius is twice its standard deviation.
    smooth = kernels_of(GAUSSIAN, np.repeat(2 / np.maximum(radii, 0.5)[:, None], 2, axis=1), Discs(radii).support)
    rival = study.survey(study.responses(np.repeat(smooth[None], len(study.places), axis=0)), noise)[0]
    discs = Discs(radii, comas[np.argmin(costs)])
    by_cell = study.spectral_costs(study.responses(study.kernels(discs)), noise)
    counted = _counted(by_cell, BY_SPECTRUM)[study.regions.usable.reshape(study.zones.shape)]
    rungs = _labelled(by_cell, radii / study.factor, BY_SPECTRUM)
    own = np.take_along_axis(counted, rungs.ravel()[study.regions.usable, None], axis=1).mean()
    return Survey(discs, by_cell, rival - min(costs) > CLEAR_LEAD, bool(counted.mean(axis=0).min() - own > CLEAR_LEAD))


def _faces_inwards(study: Study, kernels: np.ndarray, rungs: np.ndarray) -> bool:
    """Tell whether the edges prefer the discs to their half turns, which have the same spectrum."""
    votes = []
    for zone, part in enumerate(study.parts):
        kernel = kernels[zone, int(np.median(rungs[part]))]
        ahead, behind = np.moveaxis(study.edges(zone, np.array([kernel, kernel[::-1, ::-1]])), 2, 0)
        votes.append(np.tanh((behind - ahead) / DECIDED).sum())
    return bool(np.sum(votes) >= 0)


def fit_layers(study: Study, survey: Survey) -> tuple[BlurField, BlurFamily, np.ndarray]:
    """Give the field of discs, their family, and the α in the middle of the picture."""
    discs, kernels = survey.discs, study.kernels(survey.discs)

    def labelled(kernels: np.ndarray) -> np.ndarray:
        costs = survey.costs + BOUND_WEIGHT * study.all_edges(kernels)
        return _labelled(costs, discs.radii / study.factor, WITH_EDGES)

    rungs = labelled(kernels)
    if discs.coma and not _faces_inwards(study, kernels, rungs):
        discs, kernels = discs._replace(coma=-discs.coma), kernels[..., ::-1, ::-1]
        rungs = labelled(kernels)
    rungs = np.where(discs.radii[rungs] < discs.in_focus, 0, rungs)
    zones = study.zones * (rungs > 0) * bool(discs.coma)
    pairs, cells = np.unique(np.stack([zones.ravel(), rungs.ravel()], axis=1), axis=0, return_inverse=True)
    widths = np.repeat(2 * discs.radii[pairs[:, 1:]], 2, axis=1)
    field = BlurField(kernels[pairs[:, 0], pairs[:, 1]], widths, cells.reshape(rungs.shape))
    return field, discs.family, discs.alphas(np.zeros(2))[rungs[len(rungs) // 2, rungs.shape[1] // 2]]
