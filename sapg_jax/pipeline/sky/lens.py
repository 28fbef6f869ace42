"""How the blur of a sky changes across it, from its stars.

The stars are one profile, scaled and stretched by a smooth field. They are still the narrowest crowd among the sources,
but about that field and not about one width. Expectation-maximisation finds the crowd and the field together.
"""

from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.kernels import SUPPORTS, support_for
from sapg_jax.pipeline.prepare.given_kernel import width_of
from sapg_jax.pipeline.sky.blur import FAINTEST_WING
from sapg_jax.pipeline.varying.surface import Surface
from sapg_jax.pipeline.varying.variation import Variation, variation_of
from sapg_jax.result.field import BlurField
from sapg_jax.stars.census import SCATTER, SHARES, Sources, debris_of, densities, distinct, width_errors
from sapg_jax.stars.planes import FWHM_PER_SIGMA, offsets
from sapg_jax.stars.profile import Profile, warped
from sapg_jax.stars.seeing import FREEDOM, StampsAt, departures

FEWEST = 12
"""Fewer stars than this cannot show a field."""
SCATTERS = (0.3, 0.2, 0.14, 0.1, 0.07, SCATTER, SCATTER)
"""Of the stars' log widths about the field, in each round. At first it lets in the stars of the far corners."""
BEND = 0.06
"""The deviation of the field's bumps while the stars are sought. Once they are known, it is estimated."""
DECISIVE = 8.0
"""A field must have this much more log evidence than one blur."""
BEYOND = 0.25
"""Where there are no stars, a coordinate goes no further than this beyond those of the stars."""
MOST_STARS, STEP, OWN = 300, 0.01, 0.01
"""The field is refined on so many stamps, by differences over this step. Each star departs from it by the third."""


class StarLens(NamedTuple):
    """The coordinates of a `GaussianChart` over a sky, and the positions of the stars on it, the best first."""

    surface: Surface
    positions: np.ndarray

    @property
    def variation(self) -> Variation:
        return variation_of(self.surface.at(self.positions), np.ones(len(self.positions)), True)

    @property
    def middle(self) -> np.ndarray:
        return self.surface.at((np.array([self.surface.shape]) - 1) / 2)

    @property
    def fwhm(self) -> float:
        """Give the stars' rough width in the middle."""
        return float(FWHM_PER_SIGMA * np.exp(self.middle[0, 0]))

    def warps(self, coordinates: np.ndarray) -> np.ndarray:
        """Give the matrices that take offsets from a star at these coordinates to those from one in the middle."""
        return _matrices(self.middle) @ _matrices(-coordinates)


def _matrices(coordinates: np.ndarray) -> np.ndarray:
    """Give the maps, on (down, across), that take a round blur of unit size to each of these."""
    amount = np.hypot(*coordinates[:, 1:].T) + 1e-12
    axial, diagonal = coordinates[:, 1:].T * np.sinh(amount) / amount
    stretch = np.array([[np.cosh(amount) - axial, -diagonal], [-diagonal, np.cosh(amount) + axial]])
    return np.moveaxis(stretch * np.exp(coordinates[:, 0]), 2, 0)


def _coordinates(sources: Sources) -> np.ndarray:
    return np.c_[
        np.log(sources.width / FWHM_PER_SIGMA), np.real(sources.ellipticity) / 2, np.imag(sources.ellipticity) / 2
    ]


def _crowd(sources: Sources, surface: Surface, debris: float, varies: bool) -> tuple[Surface, np.ndarray, float]:
    """Fit a field, or one blur. Give it with each source's chance of being a star, and the log evidence."""
    own, chances = _coordinates(sources), np.full(len(sources.width), 0.5)
    evidence = 0.0
    for scatter in SCATTERS if varies else SCATTERS[-2:]:
        size, axial, diagonal = surface.at(sources.position).T
        errors = width_errors(sources, size := size + np.log(FWHM_PER_SIGMA), scatter)
        share = np.clip(chances.mean(), SHARES[0], SHARES[-1])
        starlike, density = densities(sources, size, 2 * (axial + 1j * diagonal), errors, share, debris)
        chances, evidence = starlike / density, float(np.log(density).sum()) - surface.occam
        weights = chances / errors**2 + 1e-12
        if varies:
            precision, pull = weights[:, None, None] * np.eye(3), weights[:, None] * (own - surface.origin)
            surface = surface.fitted(sources.position, precision, pull, bends=(BEND,))
        else:
            surface = surface._replace(origin=np.average(own, axis=0, weights=weights))
    return surface, chances, evidence


def find_lens(census: Sources, stars: Sources, shape: tuple[int, int]) -> StarLens | None:
    """Find the field of a census, whose `stars` were sought under one blur. Give None if one blur explains it."""
    if len((sources := distinct(census)).width) < FEWEST:
        return None
    start = Surface(np.median(_coordinates(stars), axis=0), np.array([[-np.inf], [np.inf]]), shape)
    (surface, chances, evidence), uniform = (_crowd(sources, start, debris_of(census), each) for each in (True, False))
    if len((members := sources.take(chances > 0.5)).width) < FEWEST or evidence < uniform[2] + DECISIVE:
        return None
    seen = surface.at(members.position)
    surface = surface._replace(limits=np.array([seen.min(axis=0) - BEYOND, seen.max(axis=0) + BEYOND]))
    return StarLens(surface, members.position[np.argsort(members.error, kind="stable")])


def refined(lens: StarLens, stamps_at: StampsAt, shape: np.ndarray) -> StarLens:
    """Fit the field again, on the stars' own pixels. `shape` is that of their Moffat profile in the middle."""
    surface, positions = lens.surface, lens.positions[:MOST_STARS]
    now = surface.at(positions)
    changed = np.array([lens.warps(now + step) for step in STEP * np.eye(3)])
    steps, precision = departures(stamps_at, positions, shape, lens.warps(now), changed)
    own = now + np.clip(STEP * steps, -BEYOND, BEYOND)
    precision = np.linalg.inv(np.linalg.inv(precision) * STEP**2 + OWN**2 * np.eye(3))
    for _ in range(4):  # blends and small galaxies are the tails of Student's distribution
        left = own - surface.at(positions)
        weighted = (
            precision * ((FREEDOM + 3) / (FREEDOM + np.einsum("pi,pij,pj->p", left, precision, left)))[:, None, None]
        )
        surface = surface.fitted(positions, weighted, np.einsum("pij,pj->pi", weighted, own - surface.origin))
    return lens._replace(surface=surface)


def tabulated(lens: StarLens, middle: np.ndarray, support: int | None) -> BlurField:
    """Give the kernels all over the sky, from that in the `middle`."""
    coordinates, cells = lens.surface.nodes()
    profile, warps = Profile(middle), lens.warps(coordinates)

    def drawn(warps: np.ndarray, side: int) -> np.ndarray:
        return np.maximum(profile.at(*warped(warps, *offsets(side // 2))), 0)

    if support is None:
        longest = drawn(warps[[np.linalg.svd(warps, compute_uv=False)[:, 1].argmin()]], SUPPORTS[-1])[0]
        support = support_for(np.minimum(longest, FAINTEST_WING * longest.max()), SUPPORTS[-1])
    kernels = np.concatenate([drawn(warps[row], support).astype(np.float32) for row in cells])
    kernels /= kernels.sum(axis=(1, 2), keepdims=True)
    return BlurField(kernels, np.array([width_of(kernel) for kernel in kernels]), cells)
