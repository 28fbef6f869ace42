"""From a picture in the user's units to the components that the core works on, and back.

Channels are turned into their principal components. The turn is orthogonal, so white noise stays white, and
it gathers the detail in the first component, from which the shared blur is estimated. Each component is then given a
standard spread, so that no result depends on the units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.noise.poisson import DARKEST
from sapg_jax.model.priors.prior import Prior
from sapg_jax.pipeline.prepare.light import decode_srgb, encode_srgb, srgb_slope
from sapg_jax.pipeline.prepare.photons import Photons, expected_level
from sapg_jax.pipeline.prepare.picture import Picture, filled

SPREAD = 50.0
"""The standard deviation that components are given: that of a picture from 0 to 255, which the paper assumes."""
SPREAD_RANGE = (1e-150, 1e150)
"""Beyond these, the noise variance cannot be written in float64."""
UNSHARED_HOLES = 0.002
"""Channels are mixed only if no more of the pixels than this are missing from some and not from others."""
FLAT = 1e-5
"""A component with less than this share of the first one's spread is rounding error."""
LATTICE_SAMPLE = 20_000
FEWEST_LEVELS = 16
NOISE_RANGE = 30.0
"""A noise map is not believed below the median over this: the solvers slow down as its range grows."""
TEMPERING = 0.5
"""Photon weights are raised to this power. A scene's contrast grows with its brightness as the noise does, but the
prior is the same everywhere, so the full weights would flatten the bright parts and leave noise in the dark ones."""


class Components(NamedTuple):
    """Values with shape (components, rows, columns), their weights if they differ, and what was observed."""

    values: np.ndarray
    weight: np.ndarray | None
    known: np.ndarray


@dataclass(frozen=True, eq=False)
class WorkingUnits:
    """The change of units: channels = offset + Σ_k axes[:, k] · scales[k] · component_k.

    Attributes
    ----------
    mixed
        Whether a component draws on several channels.
    active
        The components that vary, the most informative first. The others are left as they are.
    noise_floor
        The variance of rounding to the data's levels.
    least_noise
        The standard deviation, in the noise map or of the photons, that has weight 1.
    white
        The level of white, if the values are sRGB and the work is in linear light.
    photons
        How the noise grows with brightness, if it does.
    """

    offset: np.ndarray
    axes: np.ndarray
    scales: np.ndarray
    mixed: bool
    active: tuple[int, ...]
    noise_floor: float
    least_noise: float | None
    white: float | None
    photons: Photons | None = None

    def shares_brightness(self) -> bool:
        """Tell whether the leading component is a brightness that all the channels share, as in a photograph."""
        lead = self.axes[:, self.active[0]]
        return self.mixed and bool(np.all(lead * np.sign(lead.sum()) > 0.5 / np.sqrt(len(lead))))

    def split(self, picture: Picture, dtype: np.dtype) -> Components:
        """Give a picture's components, with smooth guesses in their holes."""
        known = np.moveaxis(~picture.missing, 2, 0)
        channels = linear_planes(picture, self.white)
        channels -= self.offset[:, None, None]
        if not known.all():
            channels = np.stack(list(map(filled, channels, known)))
        values = _apply(self.axes.T / self.scales[:, None], channels).astype(dtype)
        if self.mixed:
            known = np.broadcast_to(known.all(axis=0), known.shape)
        if self.photons and self.least_noise:
            variance = np.maximum(self._photon_variance(self.photons, picture) / self.least_noise**2, 1.0)
            return Components(values, (known / variance**TEMPERING).astype(dtype), known)
        if picture.noise_map is None or self.least_noise is None:
            return Components(values, None if known.all() else known.astype(dtype), known)
        noise = np.fmax(np.moveaxis(picture.noise_map, 2, 0) / np.float64(self.least_noise), 1.0)
        return Components(values, np.where(known, noise**-2.0, 0.0).astype(dtype), known)

    def _photon_variance(self, photons: Photons, picture: Picture) -> np.ndarray:
        """Give each pixel's variance. Components that mix the channels share the mean over them."""
        planes, known = linear_planes(picture, self.white), np.moveaxis(~picture.missing, 2, 0)
        levels = np.stack([expected_level(plane, seen, photons) for plane, seen in zip(planes, known, strict=True)])
        variance = photons.gain * (levels - photons.offset) + photons.read_noise**2
        return variance.mean(axis=0, keepdims=True) if self.mixed else variance

    def with_photons(self, photons: Photons, regions: Sequence[Picture]) -> "WorkingUnits":
        """Weight the pixels by their photon noise. Counts have no rounding error."""
        variance = np.array([self._photon_variance(photons, region) for region in regions])
        least = max(variance.min(), DARKEST * variance.mean())
        return replace(self, photons=photons, least_noise=float(least**0.5), noise_floor=0.0)

    def join(self, components: np.ndarray) -> np.ndarray:
        """Invert `split`, in float64 with the channels last."""
        channels = self._channels(components)
        return np.moveaxis(channels if self.white is None else encode_srgb(channels, self.white), 0, 2)

    def residual(self, picture: Picture, predicted: np.ndarray) -> np.ndarray:
        """Give the picture less the `predicted` components. Like σ², it is in linear light if the work was."""
        channels = linear_planes(picture, self.white)
        channels -= self._channels(predicted)
        return np.moveaxis(channels, 0, 2)

    def _channels(self, components: np.ndarray) -> np.ndarray:
        channels = _apply(self.axes * self.scales[None, :], components)
        channels += self.offset[:, None, None]
        return channels

    def join_std(self, stds: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Give the standard deviation of each channel of `image`, from those of independent components."""
        unit = self.scales.max()
        variance = _apply((self.axes * self.scales[None, :] / unit) ** 2, stds.astype(float) ** 2)
        std = np.moveaxis(unit * np.sqrt(variance), 0, 2)
        return std if self.white is None else std / srgb_slope(image, self.white)


def _apply(matrix: np.ndarray, components: np.ndarray) -> np.ndarray:
    return matrix[0, 0] * components if len(components) == 1 else np.einsum("ij,jhw->ihw", matrix, components)


def linear_planes(picture: Picture, white: float | None) -> np.ndarray:
    """Give the channels first, in the light that is worked in, with zero for what is missing."""
    channels = np.array(np.moveaxis(picture.values, 2, 0), dtype=float, order="C")
    if picture.missing.any():
        channels[np.moveaxis(picture.missing, 2, 0)] = 0.0
    return channels if white is None else decode_srgb(channels, white)


def rounding_step(values: np.ndarray) -> float:
    """Find the spacing of the levels that the values were rounded to, whatever their type, or give 0."""
    levels = np.unique(values[:: values.size // LATTICE_SAMPLE + 1]).astype(float)
    if len(levels) < FEWEST_LEVELS:
        return float(np.ptp(levels)) / 255 if len(levels) else 0.0  # a drawing, not a coarse measurement
    gaps = np.diff(levels)
    multiples = gaps / gaps.min()
    close = multiples[multiples < 8]
    regular = 2 * len(close) > len(gaps) and np.all(np.abs(close - np.round(close)) < 0.1)
    return float(gaps.min()) if regular else 0.0


@np.errstate(over="ignore", invalid="ignore")
def choose_units(regions: Sequence[Picture], prior: Prior, centre: bool, white: float | None) -> WorkingUnits:
    """Choose the change of units from some regions of a picture. With `centre`, the mean is taken off."""
    count = regions[0].values.shape[2]

    def pooled(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([part.reshape(count, -1) for part in parts], axis=1)

    samples = pooled([linear_planes(region, white) for region in regions])
    known = ~pooled([np.moveaxis(region.missing, 2, 0) for region in regions])
    everywhere, counts = known.all(axis=0), np.maximum(known.sum(axis=1), 1)
    mean = np.sum(samples, axis=1, where=known) / counts
    centred = np.where(known, samples - mean[:, None], 0.0)
    # Dividing by the largest value first keeps the squares of very small and very large units in range.
    unit = max(np.abs(centred).max(), np.finfo(float).tiny)
    centred /= unit
    covariance = np.einsum("in,jn->ij", centred, centred) / np.sqrt(np.outer(counts, counts))

    maps = [np.moveaxis(region.noise_map, 2, 0) for region in regions if region.noise_map is not None]
    noise = pooled(maps) if maps else None
    mixed = count > 1 and prior.shift_invariant and prior.degree is not None and noise is None
    mixed = mixed and np.mean(known.any(axis=0) & ~everywhere) <= UNSHARED_HOLES
    variances, axes = np.linalg.eigh(covariance) if mixed else (np.diag(covariance), np.eye(count))
    spreads = unit * np.sqrt(np.maximum(variances, 0.0))
    order = np.argsort(-spreads * np.sqrt(1 if mixed else counts), kind="stable")
    least = FLAT * spreads.max() * mixed
    active = tuple(int(k) for k in order if spreads[k] > least)
    scales = np.where(spreads > least, spreads, unit) / SPREAD if prior.degree is not None else np.ones(count)
    if not SPREAD_RANGE[0] < scales.max() < SPREAD_RANGE[1] or not active:
        raise InputError("the image's values vary too little or too much for floating point: rescale it")

    brightest = int(np.argmax(np.diag(covariance)))
    raw = np.concatenate([region.values[..., brightest][~region.missing[..., brightest]] for region in regions])
    step = rounding_step(raw) * (1.0 if white is None else float(np.median(srgb_slope(raw, white))))
    # Channels that are copies of each other add up their rounding errors in the one component that they share.
    floor = step**2 / 12 * (count / max(len(active), 1) if mixed else 1)
    quietest = None if noise is None else max(noise[known].min(), np.median(noise[known]) / NOISE_RANGE)
    offset = mean if centre else np.zeros(count)
    return WorkingUnits(offset, axes, scales, bool(mixed), active, floor, quietest and float(quietest), white)
