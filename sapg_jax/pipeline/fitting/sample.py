"""The part of a picture that the estimator sees: regions of one component, as the scene prepared them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sapg_jax.inference.information import cells
from sapg_jax.inference.periodogram import Periodogram
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.posterior import Model, Observation, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.prepare.holes import filled
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.units import WorkingUnits
from sapg_jax.pipeline.scenes.scene import Scene

GUTTER = 12
"""Missing rows between two regions, beyond the kernel's reach."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Regions of one component, in working units.

    Attributes
    ----------
    regions, weight
        With shape (regions, rows, columns).
    scale
        One working unit, in the user's.
    noise_floor, mapped_noise
        The least noise variance, and the variance at weight 1 if a noise map gave it.
    restored_as_is
        Whether the restoration will have the same shape and boundary, so that it can be compiled meanwhile.
    """

    regions: np.ndarray
    weight: np.ndarray | None
    boundary: str
    scale: float
    noise_floor: float
    mapped_noise: float | None
    scene: Scene
    restored_as_is: bool
    _cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def variance(self) -> float:
        if "variance" not in self._cache:
            self._cache["variance"] = max(float(self.regions.var()), 1e-12)
        return self._cache["variance"]

    def model(self, family: BlurFamily, support: int) -> Model:
        """Give the model of this sample under a family of blurs."""
        return Model(family, support, self.scene.prior)

    def periodogram(self, support: int) -> Periodogram:
        key = "periodogram", cells(support)
        if key not in self._cache:
            self._cache[key] = compiled.mean_periodogram(self.regions, cells(support), self.boundary)
        return self._cache[key]

    def observation(self, support: int) -> Observation:
        """Lay the regions one above another, with missing rows between them, to be fitted as one image."""
        if support not in self._cache:
            image, weight = self.regions[0], None if self.weight is None else self.weight[0]
            if len(self.regions) > 1:
                gutter = support + GUTTER

                def column(parts: np.ndarray) -> np.ndarray:
                    return np.concatenate(np.pad(parts, [(0, 0), (0, gutter), (0, 0)]))[:-gutter]

                inside = np.ones_like(self.regions)
                image = filled(column(self.regions), column(inside) > 0)
                weight = column(inside if self.weight is None else self.weight)
            self._cache[support] = compiled.observe(image, support, self.boundary, weight)
        return self._cache[support]

    def units(self, model: Model) -> Parameters:
        """Give what each parameter is multiplied by, to go from working units to the user's."""
        return Parameters._make([self.scale ** -model.prior.exponent.astype(float), self.scale**2, 1.0, 1.0])


def take_samples(
    regions: list[Picture], units: WorkingUnits, scene: Scene, boundary: str, restored_as_is: bool
) -> dict[int, Sample]:
    """Give a sample of each component that varies, the leading one first."""
    parts = [units.split(region, compiled.working_type()) for region in regions]
    complete = all(part.weight is None for part in parts)
    samples = {}
    for index in units.active:
        saturated = np.stack([region.saturated[..., index] for region in regions])
        values, edge = scene.prepare(np.stack([part.values[index] for part in parts]), saturated, boundary)
        weights = [part.known[index] if part.weight is None else part.weight[index] for part in parts]
        scale = float(units.scales[index])
        samples[index] = Sample(
            values,
            None if complete else np.array(weights, dtype=values.dtype),
            edge,
            scale,
            units.noise_floor / scale**2,
            None if units.least_noise is None else (units.least_noise / scale) ** 2,
            scene,
            restored_as_is and edge == boundary,
        )
    return samples
