"""Decide whether a patch's noise is white or coloured, by the marginal likelihood of its periodogram."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from sapg_jax.inference import whittle
from sapg_jax.inference.information import cells
from sapg_jax.model.fourier import midpoints
from sapg_jax.model.noise import COLOURED, WHITE
from sapg_jax.model.noise.coloured import NOISE_BAND, basis
from sapg_jax.model.posterior import Model, Parameters
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.proposal import Proposal, prepare_search, propose, ranked_proposals, search_support
from sapg_jax.pipeline.fitting.spectrum import laplacian
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.threads import side_by_side

DITHER = 0.1
"""The white noise that is added for a coloured fit, as a share of the mean power at high frequencies."""
LEAD = (25.0, 0.003)
"""The lead that coloured noise needs over white, in nats and in nats a pixel. Real colours lead by over 0.01."""
RIVALS = 3
"""White noise is tried under so many of the families that do best under a colour."""
LOUD = 0.005
"""Loud, coloured noise is what a sharp texture looks like. Each such share of the variance needs that lead again."""
CLIFF, CLIFF_DITHER = 40.0, 4.0
"""A white fit that misses by this many such leads has met the cliff that enlarging leaves. Beyond the cliff is only
the interpolation's own error, which follows the scene's edges, and it takes this many times the dither to hide it."""
LOWEST_CHECKED = 0.3
"""The |D|² below which a scene's own spectrum is too uneven to say anything of the noise."""
TILE, UNEVEN = 16, 8.0
"""Noise is everywhere, and a sharp scene's detail is not: its mean energy is many times that of a quiet tile."""


def patch_power(patch: Patch, wanted: ModelRequest) -> np.ndarray:
    """Give the periodogram, on cells that are fine enough for the blur."""
    return np.asarray(patch.periodogram(cells(wanted.support or search_support(patch))).power, float)


def dither_for(power: np.ndarray) -> float:
    """Give the variance of the white noise to add for a coloured fit of this periodogram."""
    return DITHER * float(power[laplacian(len(power)) > NOISE_BAND].mean())


def noise_power(model: Model, parameters: Parameters, count: int) -> np.ndarray:
    """Give the spectrum of the noise on the cells of a periodogram."""
    colour = np.asarray(model.split_beta(parameters)[1], float)
    shape = np.exp(colour @ basis(midpoints(count))) if colour.size else np.ones(count**2 // 2)
    return float(parameters.sigma2) / shape.mean() * shape.reshape(count, -1)


def own_noise(model: Model, parameters: Parameters, dither: float, count: int) -> np.ndarray:
    """Give the spectrum of a fit's noise without its dither.

    The scene hides the noise at low frequencies. Processing smooths noise, so it is taken to be no weaker there.
    """
    fitted = noise_power(model, parameters, count)
    power = np.maximum.accumulate(np.maximum(fitted - dither, fitted / 100)[:, ::-1], axis=1)[:, ::-1]
    below, above = np.split(power, 2)
    return np.vstack([np.maximum.accumulate(below), np.maximum.accumulate(above[::-1])[::-1]])


def decisive(patch: Patch) -> float:
    """Give the lead in nats that a more elaborate model of the patch needs."""
    return LEAD[0] + LEAD[1] * patch.regions.size


def _misfit(white: Proposal, patch: Patch) -> float:
    """Give the nats that a smooth correction would add to a white fit. It needs no second search."""
    count = len(white.signal)
    checked = (laplacian(count) > LOWEST_CHECKED).ravel()
    power = np.asarray(patch.periodogram(count).power, float)
    excess = whittle.residuals(power, white.signal, white.parameters.sigma2).excess.ravel()[checked]
    design = np.vstack([np.ones(checked.size), basis(midpoints(count))])[:, checked]
    score, information = whittle.equations(design, excess)
    explained = score @ np.linalg.solve(information + 1e-3 * np.eye(len(design)), score)
    return float(explained / checked.size * patch.regions.size / 4)


def _is_even(found: Proposal, patch: Patch) -> bool:
    """Tell whether what a fit calls noise is spread over the picture as noise is."""
    count, shape = len(found.signal), patch.regions.shape[1:]
    noise = noise_power(found.model, found.parameters, count)
    share = (noise / (noise + found.signal))[count // 2 :] ** 4
    band = share[np.ix_(*(np.arange(side) * len(share) // side for side in shape))]
    energy = np.asarray(fft.idctn(np.asarray(fft.dctn(patch.regions, axes=(1, 2))) * band, axes=(1, 2))) ** 2
    known = np.ones(energy.shape) if patch.weight is None else (patch.weight > 0) * 1.0

    def by_tile(values: np.ndarray) -> np.ndarray:
        rows, columns = (np.arange(0, side, TILE) for side in shape)
        return np.add.reduceat(np.add.reduceat(values, rows, axis=1), columns, axis=2)

    counts = by_tile(known)
    tiles = (by_tile(energy * known) / np.maximum(counts, 1))[counts > counts.max() / 2]
    return bool(tiles.mean() < UNEVEN * np.quantile(tiles, 0.25))


def with_colour(
    patch: Patch, wanted: ModelRequest, least_dither: float, seed: int, prepare: Callable[[Patch], None]
) -> Patch:
    """Give the patch under coloured noise if that explains it clearly better.

    Otherwise its noise stays white, and it is dithered only if `least_dither` or a cliff asks for that.
    """
    misfit = 0.0 if least_dither else _misfit(ranked_proposals(patch, wanted)[0], patch) / decisive(patch)
    if not least_dither and misfit < 0.5:
        return patch
    usual = dither_for(patch_power(patch, wanted))
    least_dither = max(least_dither, usual * CLIFF_DITHER * (misfit > CLIFF))
    coloured = patch.dithered(max(usual, least_dither), seed, COLOURED)
    white = replace(coloured, noise=WHITE, cache={})
    prepare_search(wanted.families[0], white, wanted)
    prepare(coloured)
    best, *others = ranked_proposals(coloured, wanted)
    rivals = side_by_side(lambda found: propose(found.model.blur, white, wanted), [best, *others][:RIVALS])
    lead = (best.score - max(rival.score for rival in rivals)) / decisive(patch)
    loudness = (float(best.parameters.sigma2) - coloured.dither) / (LOUD * patch.variance)
    # Where the blur is held, uneven detail cannot be mistaken for a wider one. It is the kernel's error.
    wins = lead > 1 + loudness and (wanted.holds_blur or _is_even(best, patch))
    return coloured if wins else white if least_dither else patch
