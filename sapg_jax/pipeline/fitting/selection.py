"""Choose among blur families, by marginal likelihood or by the paper's residual.

References
----------
Kass and Raftery (1995), Bayes factors, JASA 90(430), for the odds that are called decisive here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapg_jax.model.blurs.builtin import DISC, ELLIPTICAL, GAUSSIAN, MOTION, NO_BLUR
from sapg_jax.model.posterior import Model, Parameters, Posterior
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.family import Run, fit_proposal, prepare
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.proposal import Proposal, ranked_proposals
from sapg_jax.pipeline.kernels import SHARP_PEAK, distance, known_family, resized
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.sharing import USUAL, rung
from sapg_jax.result.result import Evidence
from sapg_jax.result.warnings import CodedWarning

FINALISTS = 3
NEAR, CLOSE = 0.5, 1e-3
"""A family gets a run and an evidence path if it is among the best on the periodogram, and either its kernel is
NEAR the leader's in ℓ1 or its score is CLOSE in nats a pixel. The rest keep the search's score: on a path that
long the chain lags by thousands of nats, to say what is plain already."""
HOPELESS = (50.0, 2e-3)
"""Of many families, one that trails the leader by this many nats, and nats a pixel, gets no run. In the paper's
cases the true family trails by under a quarter of that."""
TIED = 1e-4
"""In nats a pixel. The periodogram cannot rank families that are this near its leader, so each of them gets a run."""
NODES, MOST_ROUNDS = 18, 6
"""Steps each way along an evidence path, and how often a close call is walked."""
DECISIVE = 3.0
"""A lead of this many nats, odds of 20 to 1, beyond twice the Monte Carlo error tells two families apart."""
SAME_KERNEL = 0.03
"""In ℓ1. The prior's bias alone moves a kernel this far."""


class Choice(NamedTuple):
    """The chosen fit, every candidate's standing, and what the user should know about the choice."""

    fit: Run
    evidence: tuple[Evidence, ...]
    warnings: list[CodedWarning]
    notes: list[str]


def _entry(found: Run | Proposal, **scores: float) -> Evidence:
    parameters = found.estimate.parameters if isinstance(found, Run) else found.parameters
    family, alpha = found.model.blur, np.asarray(parameters.alpha, dtype=float)
    alpha = family.canonical(alpha) if family.canonical else alpha
    return Evidence(family.name, tuple(alpha.tolist()), **scores, refined=isinstance(found, Run))


def _as_known(fits: list[Run]) -> tuple[Model, list[Parameters]]:
    """Write fits of any families and supports as parameters of one model."""
    kernels = [resized(fit.kernel, rung(max(USUAL, *(fit.model.support for fit in fits)))) for fit in fits]
    model = replace(fits[0].model, blur=known_family(*kernels), support=len(kernels[0]))
    pairs = zip(fits, kernels, strict=True)
    return model, [as_parameters(model, fit.estimate.parameters._replace(alpha=kernel)) for fit, kernel in pairs]


def _occam(fit: Run) -> float:
    """Give the log of the share of α's box that the data leave plausible: the price of each parameter."""
    family, support = fit.model.blur, fit.model.support
    lower, upper = (np.asarray(end, dtype=float) for end in family.box(support))
    scale = family.is_logarithmic(support)
    spans = np.log(np.where(scale, upper, 1) / np.where(scale, lower, 1)) * np.asarray(fit.estimate.parameters.alpha)
    errors = np.sqrt(2 * np.pi) * np.asarray(fit.estimate.standard_errors.alpha)
    shares = errors[errors > 0] / np.where(scale, spans, upper - lower)[errors > 0]
    return float(np.log(np.minimum(shares, 1.0)).sum())


def _by_evidence(fits: list[Run], patch: Patch, runner: Runner) -> np.ndarray:
    """Give the log evidence of each fit over the first's, and its error, as two rows."""
    (model, ends), scores = _as_known(fits), np.zeros((2, len(fits)))
    support = max(fit.model.support for fit in fits)
    for index in range(1, len(fits)):
        runner.report("weighing the evidence", index - 1, len(fits) - 1)
        path, rounds = (model, patch.observation(support), (ends[0], ends[index]), np.int32(NODES)), []
        for turn in range(MOST_ROUNDS):
            seed = np.uint32((runner.method.seed + MOST_ROUNDS * index + turn) % 2**32)
            rounds.append(np.array(compiled.evidence_ratio(seed, *path), dtype=float))
            values, errors = np.transpose(rounds)
            value = values.mean() + _occam(fits[index]) - _occam(fits[0])
            scores[:, index] = value, np.linalg.norm(errors) / len(rounds)
            # Only the race for first place needs to be precise.
            if abs(value - scores[0, :index].max()) > 3 * scores[1, index] or scores[1, index] < DECISIVE / 4:
                break
    return scores


def _residual(fit: Run, patch: Patch) -> float:
    model, (parameters,) = _as_known([fit])
    observation = patch.observation(fit.model.support)
    predicted = compiled.restoration(patch.scene.restorer, Posterior(model, observation, parameters))[1]
    squares = (np.asarray(observation.image) - np.asarray(predicted)) ** 2
    return float(np.average(squares, weights=observation.weight)) * patch.scale**2


def _simpler(found: list[Run | Proposal], best: int, sharp_peak: float) -> tuple[int, list[str]]:
    """Prefer a special case of the winner that differs from it by no more than the method can resolve."""
    families, winner = [each.model.blur for each in found], found[best]
    # A sharp picture may show a slight, smooth blur, but no defocus or motion.
    peak = SHARP_PEAK if winner.model.blur in (DISC, MOTION) else sharp_peak
    if NO_BLUR in families and winner.model.blur is not NO_BLUR and winner.kernel.max() >= peak:
        note = f"the best blur, {winner.model.blur.name}, is no wider than that of any sharp picture"
        return families.index(NO_BLUR), [note]
    if GAUSSIAN in families and winner.model.blur is ELLIPTICAL:
        index = families.index(GAUSSIAN)
        if distance(found[index].kernel, winner.kernel) < SAME_KERNEL:
            return index, ["the elliptical fit is a Gaussian along the axes, so it is reported as one"]
    return best, []


def _contends(found: Proposal, leader: Proposal, patch: Patch) -> bool:
    return distance(found.kernel, leader.kernel) < NEAR or leader.score - found.score < CLOSE * patch.regions.size


def _twin(proposals: list[Proposal], patch: Patch) -> Proposal | None:
    """Give the elliptical proposal if it only repeats the Gaussian. A scene's own diagonals lend it a slight tilt."""
    by_family = {found.model.blur: found for found in proposals}
    tilted, upright = by_family.get(ELLIPTICAL), by_family.get(GAUSSIAN)
    if tilted is None or upright is None:
        return None
    same = distance(tilted.kernel, upright.kernel) < SAME_KERNEL
    return tilted if same or tilted.score - upright.score < CLOSE * patch.regions.size else None


def _finalists(proposals: list[Proposal], patch: Patch, twin: Proposal | None, shortlist: bool) -> list[Proposal]:
    """Pick those of the ranked proposals that get a run."""
    leader, *others = [found for found in proposals if found is not twin]
    rivals = [found for found in others[: FINALISTS - 1] if _contends(found, leader, patch)]
    if not shortlist:
        return [leader, *rivals]
    rivals += [found for found in others[FINALISTS - 1 :] if leader.score - found.score < TIED * patch.regions.size]
    least = leader.score - HOPELESS[0] - HOPELESS[1] * patch.regions.size
    return [leader, *(found for found in rivals if found.score > least)]


def choose(patch: Patch, wanted: ModelRequest, runner: Runner) -> Choice:
    """Fit the candidate families and pick one."""
    runner.report("searching", 0, 1)
    proposals = ranked_proposals(patch, wanted)
    finalists, twin = proposals, None
    if wanted.selection == "evidence":
        shortlist = len(proposals) > FINALISTS and not (runner.checkpoint and runner.checkpoint.revision < 1)
        twin = _twin(proposals, patch) if shortlist else None
        finalists = _finalists(proposals, patch, twin, shortlist)
        proposals = finalists + [found for found in proposals if not any(found is other for other in finalists)]
    for finalist in finalists:
        prepare(finalist.model, patch, wanted, runner)
    fits = [fit_proposal(finalist, patch, wanted, runner) for finalist in finalists]
    if wanted.selection == "residual":
        ranked = sorted(((_residual(fit, patch), fit) for fit in fits), key=lambda pair: pair[0])
        return Choice(ranked[0][1], tuple(_entry(fit, residual=residual) for residual, fit in ranked), [], [])

    found: list[Run | Proposal] = [*fits, *proposals[len(fits) :]]
    values, errors = np.array([each.score - proposals[0].score for each in proposals]), np.zeros(len(proposals))
    values[: len(fits)], errors[: len(fits)] = _by_evidence(fits, patch, runner)
    if twin is not None:  # it stands no higher than the Gaussian
        tilted, upright = map([each.model.blur for each in found].index, (ELLIPTICAL, GAUSSIAN))
        values[tilted] = values[upright] + min(twin.score - proposals[upright].score, 0.0)
    best, notes = _simpler(found, int(np.argmax(values)), patch.scene.sharp_peak)
    found[best] = fit = fits[best] if best < len(fits) else fit_proposal(proposals[best], patch, wanted, runner)
    values, errors = values - values[best], np.hypot(errors, errors[best])
    errors[best] = 0.0
    order = sorted(range(len(found)), key=lambda k: (k != best, -values[k]))
    entries = tuple(_entry(found[k], log_evidence=float(values[k]), error=float(errors[k])) for k in order)
    warnings = [
        CodedWarning(
            "close-call",
            f"the {entries[0].blur} and {entry.blur} blurs cannot be told apart: their log evidence differs by "
            f"{-values[k]:.1f} ± {errors[k]:.1f}",
        )
        for k, entry in zip(order[1:], entries[1:], strict=True)
        if not notes
        and -values[k] < DECISIVE + 2 * errors[k]
        and found[k] is not twin
        and (fit.model.blur, found[k].model.blur) != (GAUSSIAN, ELLIPTICAL)  # the same blur under two names
    ]
    return Choice(fit, entries, warnings, notes)
