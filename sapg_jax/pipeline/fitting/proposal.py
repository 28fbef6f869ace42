"""The limits on the parameters, the starting search within them, and the support that it suggests."""

from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

from sapg_jax.inference.information import cells
from sapg_jax.inference.search import Trials, candidates, default_limits
from sapg_jax.model.blurs.builtin import GAUSSIAN, LAPLACE, MOFFAT
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.blurs.plain import PLAIN, WIDTH, as_plain
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, SUPPORTS, resized, rim, support_for
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.sharing import RUNGS, Sharing, any_known, is_known, rung, shared
from sapg_jax.pipeline.threads import side_by_side

SEARCH_SUPPORT = 45
"""The search looks this wide when no support is given: enough for a Gaussian of 15 px FWHM."""
MOST_TRIALS = 1280
"""The list of α to try is padded to a multiple of this, so that all the plain families share one search."""
CUTS = (5, 21)
"""The narrowest and the widest support at which a kernel may end abruptly."""
MAY_BE_CUT = {GAUSSIAN: (2,), LAPLACE: (1,), MOFFAT: (1, (1.5, 3.5))}
"""How many of a family's parameters are inverse widths, and the values to try for each of the others."""
DECAYS = (0.6, 1.4, 2.4, 4.0, 7.0)
"""The products of an inverse width and the distance to the cut that are tried. The spectral zeros hardly follow α."""
CUT_MARGIN = (30.0, 6e-4)
"""The lead, in nats and in nats a pixel, that a kernel with an abrupt end needs over one that fades out."""


class Proposal(NamedTuple):
    """What the search found for a family, on the support to be used, with its Whittle log likelihood.

    `signal` is the blurred scene's part of the periodogram. `abrupt` is True if the data show that the blur ends at the
    edge of that support.
    """

    model: Model
    parameters: Parameters
    kernel: np.ndarray
    score: float
    signal: np.ndarray
    abrupt: bool = False


def overridden(model: Model, patch: Patch, usual: Any, chosen: dict[str, np.ndarray]) -> Parameters:
    """Replace the `usual` values by those that the user chose, in their own units, where these are not NaN."""
    if "beta" in chosen:  # the user's β says nothing of the noise's colour, which follows it
        missing = model.prior.filter_terms + model.noise.terms - len(chosen["beta"])
        chosen = chosen | {"beta": np.append(chosen["beta"], np.full(missing, np.nan))}
    if "sigma2" in chosen:
        chosen = chosen | {"sigma2": patch.as_fitted(chosen["sigma2"])}
    values = [
        np.where(np.isnan(chosen[name]), value, chosen[name] / unit) if name in chosen else value
        for name, value, unit in zip(Parameters._fields, usual, patch.units(model), strict=True)
    ]
    return as_parameters(model, values)


def limits(model: Model, patch: Patch, wanted: ModelRequest, usual: Any = None) -> Box:
    """Give the box: the `usual` one or the default, then the data's noise floor, then the user's wishes."""
    ends = [list(end) for end in usual or default_limits(model, patch.variance)]
    for end in ends:
        end[1] = max(end[1], patch.noise_floor) if patch.mapped_noise is None else patch.mapped_noise
        if wanted.kernel is not None:
            end[2] = wanted.kernel
    bounded = (
        overridden(model, patch, end, {name: pair[k] for name, pair in wanted.bounds.items()})
        for k, end in enumerate(ends)
    )
    return Box(*(overridden(model, patch, end, wanted.fixed) for end in bounded))


def largest_support(patch: Patch) -> int:
    """Give the widest support that is chosen for a patch: a wider kernel leaves too little to estimate from."""
    return max(size for size in SUPPORTS if size <= max(min(patch.regions.shape[1:]) / 2, SUPPORTS[0]))


def search_support(patch: Patch) -> int:
    """Give the support that is searched on when none is given."""
    return min(SEARCH_SUPPORT, largest_support(patch))


def _search_cells(patch: Patch, wanted: ModelRequest) -> int:
    """Count the cells along an axis of the search's periodogram. They are rounded up if the patch resolves so many."""
    support = wanted.support or search_support(patch)
    rounded = cells(rung(support) if wanted.kernel is None else RUNGS[-1])
    return rounded if rounded <= min(patch.regions.shape[1:]) else cells(support)


def _cut_kernels(family: BlurFamily, box: Box, widest: int) -> np.ndarray:
    """List kernels of a family that end abruptly. Their spectra have zeros, so no member that fades fits them well."""
    widths, *shapes = MAY_BE_CUT[family]
    cuts = np.arange(CUTS[0], widest + 1, 2)
    rows = np.array([row for cut in cuts for row in product(*[np.divide(DECAYS, cut // 2)] * widths, *shapes, [cut])])
    return as_plain(family, np.clip(rows[:, :-1], box.lower.alpha, box.upper.alpha), rows[:, -1])


def _searches(family: BlurFamily, patch: Patch, wanted: ModelRequest) -> tuple[Sharing, Box, list[tuple]]:
    """Give the box, the arguments of the search, and those of one for a cut kernel if that may be the answer."""
    given = wanted.support or family.support
    model = patch.model(family, given or search_support(patch))
    sharing, box = shared(model), limits(model, patch, wanted)
    sharing = Sharing(model, any_known(model)) if is_known(model) else sharing
    # A start that the user gave is held, and the rest is fitted to it.
    box = Box(*(jax.tree.map(np.clip, overridden(model, patch, end, wanted.start), *box) for end in box))
    # A periodogram shows the mean of the pixels' variances.
    box = Box(*(end._replace(sigma2=np.asarray(end.sigma2 * patch.loudness, end.theta.dtype)) for end in box))

    def arguments(alphas: np.ndarray) -> tuple:
        ends, rows = Box(*map(sharing.to, box)), len(alphas)
        if sharing.model.blur is PLAIN:
            alphas, rows = (alphas := np.unique(alphas, axis=0)), -(-len(alphas) // MOST_TRIALS) * MOST_TRIALS
            ends.lower.alpha[WIDTH] = alphas[:, WIDTH].min()
        trials = Trials(np.resize(alphas.astype(box.lower.alpha.dtype), (rows, alphas.shape[1])), np.int32(len(alphas)))
        return sharing.model, patch.periodogram(_search_cells(patch, wanted)), ends, trials

    searches = [arguments(sharing.alpha(candidates(model, box)))]
    if not given and family in MAY_BE_CUT:
        searches.append(arguments(_cut_kernels(family, box, min(CUTS[1], model.support))))
    return sharing, box, searches


def prepare_search(family: BlurFamily, patch: Patch, wanted: ModelRequest) -> None:
    """Start compiling what `propose` will run."""
    compiled.find_start.prepare(*_searches(family, patch, wanted)[2][0])


def propose(family: BlurFamily, patch: Patch, wanted: ModelRequest, *, cuts: bool = True) -> Proposal:
    """Search the whole box for the best start. The patch remembers the answer."""
    if (key := (family, wanted, cuts)) not in patch.cache:
        found = _search(family, patch, wanted, cuts)
        start = found.parameters._replace(sigma2=found.parameters.sigma2 / patch.loudness)
        patch.cache[key] = found._replace(parameters=start)
    return patch.cache[key]


def ranked_proposals(patch: Patch, wanted: ModelRequest) -> list[Proposal]:
    """Search each family, and give the best first."""
    proposals = side_by_side(lambda family: propose(family, patch, wanted), wanted.families)
    return sorted(proposals, key=lambda found: -found.score)


def _search(family: BlurFamily, patch: Patch, wanted: ModelRequest, cuts: bool) -> Proposal:
    sharing, box, searches = _searches(family, patch, wanted)
    (start, kernel, signal), *others = jax.device_get([compiled.find_start(*each) for each in searches[: 1 + cuts]])
    kernel = resized(kernel, sharing.own.support)
    support = wanted.support or family.support or support_for(kernel, largest_support(patch))
    parameters = sharing.back(start.parameters, box.lower.alpha)
    found = Proposal(patch.model(family, support), parameters, kernel, float(start.score), signal)
    for (parameters, score), kernel, signal in others:
        support, needed = round(parameters.alpha[WIDTH]), max(CUT_MARGIN[0], CUT_MARGIN[1] * patch.regions.size)
        if rim(kernel, support) >= CUT_OFF_RIM and score > found.score + needed:
            model, parameters = patch.model(family, support), sharing.back(parameters, None)
            return Proposal(model, parameters, resized(kernel, support), float(score), signal, True)
    return found
