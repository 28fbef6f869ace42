"""The starting search on one sample, and the support that it suggests."""

from typing import NamedTuple

import jax
import numpy as np

from sapg_jax.inference.information import cells
from sapg_jax.inference.periodogram import Periodogram
from sapg_jax.model.blurs.cut import WIDEST_CUT, WITH_CUT
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.limits import limits, overridden
from sapg_jax.pipeline.fitting.sample import Sample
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


def largest_support(sample: Sample) -> int:
    """Give the widest support that is chosen for a sample: a wider kernel leaves too little to estimate from."""
    return max(size for size in SUPPORTS if size <= max(min(sample.regions.shape[1:]) / 2, SUPPORTS[0]))


def search_support(sample: Sample) -> int:
    """Give the support that is searched on when none is given."""
    return min(SEARCH_SUPPORT, largest_support(sample))


def _searches(family: BlurFamily, sample: Sample, wanted: ModelRequest) -> list[tuple[Model, Periodogram, Box]]:
    """Give the arguments of the search, and of one for a cut kernel if that may be the answer."""
    given = wanted.support or family.support
    model = sample.model(family, given or search_support(sample))
    box, spectrum = limits(model, sample, wanted), sample.periodogram(cells(model.support))
    # A start that the user gave is held, and the rest is fitted to it.
    box = Box(*(jax.tree.map(np.clip, overridden(model, sample, end, wanted.start), *box) for end in box))
    # A periodogram shows the mean of the pixels' variances.
    box = Box(*(end._replace(sigma2=np.asarray(end.sigma2 * sample.loudness, end.theta.dtype)) for end in box))
    if given or family not in WITH_CUT:
        return [(model, spectrum, box)]
    cut = sample.model(WITH_CUT[family], min(WIDEST_CUT, model.support))
    cuts = (np.asarray(end[-1], dtype=compiled.working_type()) for end in cut.blur.box(cut.support))
    ends = (end._replace(alpha=np.append(end.alpha, limit)) for end, limit in zip(box, cuts, strict=True))
    return [(model, spectrum, box), (cut, spectrum, Box(*ends))]


def prepare_search(family: BlurFamily, sample: Sample, wanted: ModelRequest) -> None:
    """Start compiling what `propose` will run."""
    for arguments in _searches(family, sample, wanted):
        compiled.find_start.prepare(*arguments)


def propose(family: BlurFamily, sample: Sample, wanted: ModelRequest, *, cuts: bool = True) -> Proposal:
    """Search the whole box for the best start. The sample remembers the answer."""
    if (key := (family, wanted, cuts)) not in sample.cache:
        found = _search(family, sample, wanted, cuts)
        start = found.parameters._replace(sigma2=found.parameters.sigma2 / sample.loudness)
        sample.cache[key] = found._replace(parameters=start)
    return sample.cache[key]


def _search(family: BlurFamily, sample: Sample, wanted: ModelRequest, cuts: bool) -> Proposal:
    searches = _searches(family, sample, wanted)[: 2 if cuts else 1]
    (start, kernel, signal), *others = jax.device_get([compiled.find_start(*arguments) for arguments in searches])
    support = wanted.support or family.support or support_for(kernel, largest_support(sample))
    found = Proposal(sample.model(family, support), start.parameters, kernel, float(start.score), signal)
    for (parameters, score), kernel, signal in others:
        support = 2 * int(parameters.alpha[-1] / 2) + 1
        if rim(kernel, support) >= CUT_OFF_RIM and score > found.score + max(
            CUT_MARGIN[0], CUT_MARGIN[1] * sample.regions.size
        ):
            parameters = parameters._replace(alpha=parameters.alpha[:-1])
            return Proposal(
                sample.model(family, support),
                parameters,
                resized(kernel, support),
                float(score),
                signal,
                True,
            )
    return found
