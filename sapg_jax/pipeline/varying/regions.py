"""The periodograms of small regions all over a picture."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from sapg_jax.inference.regional import window
from sapg_jax.pipeline.fitting.spectrum import laplacian
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.regions import in_cells, most_detailed

MOST_MISSING = 0.25
"""The guesses in a region's holes are smooth, and would pass for blur if there were more of them."""
BAND = 256
"""A large picture is converted this many rows at a time, which bounds the memory that it takes."""
CHOICES = 4
"""Where regions are far apart, each is the most detailed of up to this many places along each axis."""


class Regions(NamedTuple):
    """Square regions, one for each cell of a grid over the picture, row by row.

    Attributes
    ----------
    power
        The periodogram of each, in working units, on the cells of ``midpoints(side // 2)``.
    places
        The row and the column that each one's detail is centred on.
    usable
        False for a region that has too few of its pixels, or no variation at all.
    grid, shape
        The numbers of regions, and of pixels, down and across the picture.
    of_points
        Whether the scene is made of points, whose spectrum is flat, and not of things with edges.
    """

    power: np.ndarray
    places: np.ndarray
    usable: np.ndarray
    grid: tuple[int, int]
    shape: tuple[int, int]
    side: int
    of_points: bool

    def used(self) -> "Regions":
        """Give the usable regions alone, which no longer fill the grid."""
        return self._replace(
            power=self.power[self.usable], places=self.places[self.usable], usable=self.usable[self.usable]
        )


def _cells(length: int, side: int, spacing: float) -> list[list[slice]]:
    """Give the places that may stand for each cell along an axis."""
    cells = max(round(length / spacing), 1)
    choices = int(np.clip(length / cells // side, 1, CHOICES))
    places = in_cells(length, side, cells * choices)
    return [places[first : first + choices] for first in range(0, len(places), choices)]


def _corner(picture: Picture, down: list[slice], across: list[slice]) -> tuple[int, int]:
    """Give the first row and column of the most detailed place in a cell."""
    ((rows, columns),) = most_detailed(picture.values, picture.missing, list(product(down, across)))
    return rows.start, columns.start


def _spectra(values: np.ndarray, of_points: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the periodograms of a stack of regions, and where in each its detail lies.

    An image's own spectrum is steep, and would leak through the window. That of its slopes is nearly flat.
    """
    side = values.shape[1] - 1
    inner, taper = values[:, :-1, :-1], np.outer(window(side), window(side))
    slopes = np.stack([values[:, 1:, :-1] - inner, values[:, :-1, 1:] - inner]) * taper
    parts = (inner - np.median(inner, axis=(1, 2), keepdims=True))[None] * taper if of_points else slopes
    half_step = np.exp(-1j * np.pi * np.arange(side) / side).astype(np.complex64)
    spectra: Any = np.asarray(fft.fft2(parts * np.outer(half_step, half_step)))[..., : side // 2]
    fine = np.fft.fftshift((spectra.real**2 + spectra.imag**2).sum(axis=0), axes=1) / side**2
    power = (fine[:, ::2, ::2] + fine[:, 1::2, ::2] + fine[:, ::2, 1::2] + fine[:, 1::2, 1::2]) / 4
    energy = (slopes**2).sum(axis=0) + 1e-12
    centres = np.stack([energy.sum(axis=axis) @ np.arange(side) for axis in (2, 1)], axis=1)
    power = power if of_points else power / laplacian(side // 2)
    return power.reshape(len(values), -1).astype(np.float32), centres / energy.sum(axis=(1, 2))[:, None]


def _lead(picture: Picture, units: WorkingUnits) -> tuple[np.ndarray, np.ndarray]:
    components = replace(units, photons=None, least_noise=None).split(picture, np.dtype(np.float32))
    return components.values[units.active[0]], components.known[units.active[0]]


def binned(picture: Picture, units: WorkingUnits, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the means of the leading component over squares of pixels, and which of them were observed."""
    rows, columns = (length // factor * factor for length in picture.values.shape[:2])
    bands = []
    for top in range(0, rows, BAND * factor):
        parts = _lead(picture.crop(np.s_[top : min(top + BAND * factor, rows), :columns]), units)
        bands.append(
            [part.reshape(-1, factor, columns // factor, factor).mean(axis=(1, 3), dtype=np.float32) for part in parts]
        )
    values, share = map(np.concatenate, zip(*bands, strict=True))
    return values, share > 0.5


def take_regions(picture: Picture, units: WorkingUnits, of_points: bool, side: int, spacing: float) -> Regions:
    """Cut regions from the leading component, about `spacing` pixels apart."""
    rows, columns, _ = picture.values.shape
    tops, lefts = _cells(rows, side + 1, spacing), _cells(columns, side + 1, spacing)
    steps, parts = np.arange(side + 1), []
    for row in tops:
        top, left = np.transpose([_corner(picture, row, cell) for cell in lefts])
        strip = picture.crop(((top[:, None] + steps).reshape(-1, 1), np.repeat(left, side + 1)[:, None] + steps))
        values, known = (part.reshape(len(top), side + 1, -1) for part in _lead(strip, units))
        # The flat top of a saturated point is most of the region's power.
        clipped = strip.saturated.reshape(len(top), -1).any(axis=1) & of_points
        parts.append((*_spectra(values, of_points), np.stack([top, left], axis=1), _usable(values, known) & ~clipped))
    power, centres, corners, usable = map(np.concatenate, zip(*parts, strict=True))
    return Regions(power, corners + centres, usable, (len(tops), len(lefts)), (rows, columns), side, of_points)


def _usable(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (known.mean(axis=(1, 2)) > 1 - MOST_MISSING) & (np.ptp(values, axis=(1, 2)) > 0)


def dense_regions(values: np.ndarray, known: np.ndarray, side: int, spacing: int) -> Regions:
    """Cut overlapping regions from one plane."""
    tops, lefts = ([cell[0].start for cell in _cells(length, side + 1, spacing)] for length in values.shape)
    windows, seen = (np.lib.stride_tricks.sliding_window_view(part, (side + 1,) * 2) for part in (values, known))
    parts = [(*_spectra(windows[top, lefts], False), _usable(windows[top, lefts], seen[top, lefts])) for top in tops]
    power, centres, usable = map(np.concatenate, zip(*parts, strict=True))
    corners = np.stack(np.meshgrid(tops, lefts, indexing="ij"), axis=2).reshape(-1, 2)
    return Regions(power, corners + centres, usable, (len(tops), len(lefts)), values.shape, side, False)
