"""The limits on the parameters, the starting search within them, and the support that it suggests."""

from typing import Any, NamedTuple

import jax
import numpy as np

from sapg_jax.inference.information import cells
from sapg_jax.inference.periodogram import Periodogram
from sapg_jax.inference.search import default_limits
from sapg_jax.model.blurs.cut import WIDEST_CUT, WITH_CUT
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, SUPPORTS, resized, rim, support_for
from sapg_jax.pipeline.prepare.request import ModelRequest

SEARCH_SUPPORT = 45
"""The search looks this wide when no support is given: enough for a Gaussian of 15 px FWHM."""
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


def _searches(family: BlurFamily, patch: Patch, wanted: ModelRequest) -> list[tuple[Model, Periodogram, Box]]:
    """Give the arguments of the search, and of one for a cut kernel if that may be the answer."""
    given = wanted.support or family.support
    model = patch.model(family, given or search_support(patch))
    box, spectrum = limits(model, patch, wanted), patch.periodogram(cells(model.support))
    # A start that the user gave is held, and the rest is fitted to it.
    box = Box(*(jax.tree.map(np.clip, overridden(model, patch, end, wanted.start), *box) for end in box))
    # A periodogram shows the mean of the pixels' variances.
    box = Box(*(end._replace(sigma2=np.asarray(end.sigma2 * patch.loudness, end.theta.dtype)) for end in box))
    if given or family not in WITH_CUT:
        return [(model, spectrum, box)]
    cut = patch.model(WITH_CUT[family], min(WIDEST_CUT, model.support))
    cuts = (np.asarray(end[-1], dtype=compiled.working_type()) for end in cut.blur.box(cut.support))
    ends = (end._replace(alpha=np.append(end.alpha, limit)) for end, limit in zip(box, cuts, strict=True))
    return [(model, spectrum, box), (cut, spectrum, Box(*ends))]


def prepare_search(family: BlurFamily, patch: Patch, wanted: ModelRequest) -> None:
    """Start compiling what `propose` will run."""
    for arguments in _searches(family, patch, wanted):
        compiled.find_start.prepare(*arguments)


def propose(family: BlurFamily, patch: Patch, wanted: ModelRequest, *, cuts: bool = True) -> Proposal:
    """Search the whole box for the best start. The patch remembers the answer."""
    if (key := (family, wanted, cuts)) not in patch.cache:
        found = _search(family, patch, wanted, cuts)
        start = found.parameters._replace(sigma2=found.parameters.sigma2 / patch.loudness)
        patch.cache[key] = found._replace(parameters=start)
    return patch.cache[key]


def _search(family: BlurFamily, patch: Patch, wanted: ModelRequest, cuts: bool) -> Proposal:
    searches = _searches(family, patch, wanted)[: 2 if cuts else 1]
    (start, kernel, signal), *others = jax.device_get([compiled.find_start(*arguments) for arguments in searches])
    support = wanted.support or family.support or support_for(kernel, largest_support(patch))
    found = Proposal(patch.model(family, support), start.parameters, kernel, float(start.score), signal)
    for (parameters, score), kernel, signal in others:
        support = 2 * int(parameters.alpha[-1] / 2) + 1
        if rim(kernel, support) >= CUT_OFF_RIM and score > found.score + max(
            CUT_MARGIN[0], CUT_MARGIN[1] * patch.regions.size
        ):
            parameters = parameters._replace(alpha=parameters.alpha[:-1])
            return Proposal(
                patch.model(family, support),
                parameters,
                resized(kernel, support),
                float(score),
                signal,
                True,
            )
    return found
