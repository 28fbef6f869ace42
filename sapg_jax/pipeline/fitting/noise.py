"""Choose the model of a picture's noise: white, coloured, or growing with brightness."""

from collections.abc import Callable

import numpy as np

from sapg_jax.pipeline.fitting.noise_spectrum import dither_for, patch_power, with_colour
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.prepare.photons import Photons, fit_photons
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.prepare.units import WorkingUnits, linear_planes
from sapg_jax.result.noise import NoiseHints

OVER_BLOCKS = 3.0
"""The dither's variance over that of JPEG's error. Under less, the edges of the blocks pass for a sharp scene's."""

Patches = dict[int, Patch]


def _photons(regions: list[Picture], units: WorkingUnits, hints: NoiseHints) -> Photons | None:
    planes = [plane for region in regions for plane in linear_planes(region, units.white)]
    known = [seen for region in regions for seen in np.moveaxis(~region.missing, 2, 0)]
    insist = hints.name == "poisson"
    photons = fit_photons(planes, known, insist=insist, gain=hints.gain, read_noise=hints.read_noise)
    # Where the data go below zero, a sky or a mean may have been taken off, and the scene may do so too.
    if photons and min(plane.min() for plane in planes) >= 0:
        return photons._replace(least=min(photons.offset, 0.0))
    return photons


def _like(lead: Patch, patches: Patches, wanted: ModelRequest, seed: int) -> Patches:
    """Give the other components the leading one's model of the noise, and at least its dither."""
    (first, *others), shared = patches, lead.dither * lead.scale**2
    dithers = {k: max(dither_for(patch_power(patches[k], wanted)), shared / patches[k].scale ** 2) for k in others}
    return {first: lead} | {k: patches[k].dithered(dithers[k], seed + 1 + k, lead.noise) for k in others}


def choose_noise(
    regions: list[Picture],
    units: WorkingUnits,
    patches: Patches,
    cut: Callable[[WorkingUnits], Patches],
    wanted: ModelRequest,
    hints: NoiseHints,
    compression_error: float,
    seed: int,
    prepare: Callable[[Patch], None],
) -> tuple[WorkingUnits, Patches]:
    """Give the units and the patches under the model of the noise that suits them.

    Colour comes first. Noise that neighbours share no longer shows each pixel's count of photons. A σ² from the user
    sets only the level, so it has no say here. `prepare` is shown the patch that is likely to be fitted.
    """
    lead, wanted = patches[units.active[0]], wanted.without("sigma2")
    least_dither = OVER_BLOCKS * compression_error / lead.scale**2
    if hints.name == "auto" and (chosen := with_colour(lead, wanted, least_dither, seed, prepare)) is not lead:
        return units, _like(chosen, patches, wanted, seed)
    if (hints.name == "poisson" or not lead.scene.compact) and (photons := _photons(regions, units, hints)):
        units = units.with_photons(photons, regions)
        patches = cut(units)
    return units, patches
