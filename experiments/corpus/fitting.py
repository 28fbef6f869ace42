"""Fit the rule to the measurements of the corpus. No estimator runs here."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from experiments.common import Row
from experiments.corpus.figures import MOST_NEEDLESS, MOST_SILENT, honesty
from sapg_jax.pipeline.appraisal.blending import PARTS
from sapg_jax.pipeline.appraisal.choosing import choose
from sapg_jax.pipeline.appraisal.judging import Appraisal, decide
from sapg_jax.pipeline.appraisal.rule import (
    HYPOTHESES,
    TOLERATED_LOSS,
    UNBLENDED,
    Network,
    Rule,
    as_rows,
    gain_of,
    shares_for,
    shares_of,
    with_shares,
)

MEMBERS, WIDTH, STEPS, BATCH, FOLDS = 8, 32, 3200, 32, 4
"""A batch is so many cases, each with all of its restorations."""
BLENDING_DECAY, FORECASTING_DECAY, JITTER = 5e-4, 1e-3, 0.2
"""The penalties on the weights, and the noise that is added to the standardised signs."""
WORST = 10.0
"""A loss beyond so many decibels counts only by its logarithm. An input that is nearly perfect can lose thirty, which
would make every blend timid. This and the figures above were chosen on the cases that are held out in turn."""
EVENT_WEIGHTS = (2.0, 2.0, 1.0, 1.0, 1.0, 1.0)
"""Of the probabilities, in the order of a `Forecast`."""
LIMITS = (0.3, 0.25, 0.2, 0.17, 0.14, 0.12, 0.1, 0.08, 0.06, 0.04)
RAREST = 5
"""A sign is used only if it is not zero in so many restorations."""


class Table(NamedTuple):
    """Arrays with one row for each case and one column for each way to restore it, of which some were `made`.

    The first columns are the `HYPOTHESES`.
    """

    names: tuple[str, ...]
    signs: np.ndarray
    forms: np.ndarray
    made: np.ndarray
    blurred: np.ndarray


def tabulate(cases: list[Row]) -> Table:
    """Gather the measurements of cases."""
    every = [way["signs"] for case in cases for way in case["ways"].values()]
    names = sorted({name for signs in every for name in signs})
    counts = dict(zip(names, np.count_nonzero(as_rows(every, names), 0), strict=True))
    names = [name for name in names if counts[name] >= RAREST or name in UNBLENDED]
    others = [[way for name, way in case["ways"].items() if name not in HYPOTHESES] for case in cases]
    shape = len(cases), len(HYPOTHESES) + max(map(len, others))
    signs, made = np.zeros((*shape, len(names)), np.float32), np.zeros(shape, bool)
    forms = np.tile(np.eye(1 + len(PARTS), dtype=np.float32), (*shape, 2, 1, 1))
    for row, case in enumerate(cases):
        for column, way in enumerate([*map(case["ways"].get, HYPOTHESES), *others[row]]):
            if way is not None:
                signs[row, column], forms[row, column] = as_rows([way["signs"]], names)[0], way["forms"]
                made[row, column] = True
    return Table(tuple(names), signs, forms, made, np.array([case["blurred"] for case in cases]))


def gains(forms: Any, shares: Any) -> Any:
    """Give the decibels that blends gain, from the matrices of `error_forms`."""
    xp = shares.__array_namespace__()
    z = xp.concatenate([xp.ones_like(shares[..., :1]), shares], axis=-1)[..., None, :]
    return -10 * xp.log10((z[..., None] * forms * z[..., None, :]).sum(axis=(-2, -1)).min(axis=-1) + 1e-4)


@partial(jax.jit, static_argnums=0)
def _descend(cost: Callable, first: Network, decay: float, jitter: float, pool: Any, inputs: Any, data: tuple) -> Any:
    """Train each member on batches of its own from a `pool` of cases. ``cost(outputs, inputs, *data)`` scores one."""
    optimiser, (key, noise_key) = (
        optax.adam(optax.cosine_decay_schedule(0.01, STEPS)),
        jax.random.split(jax.random.key(0)),
    )
    noise = jitter * first.spread[None, None] * jax.random.normal(noise_key, (16 * BATCH, *inputs.shape[1:]))

    def total(weights: Any, draws: Any) -> Any:
        cases, member = pool[draws[0] % len(pool)], Network(*first[:2], *(part[None] for part in weights))
        found = member.each((inputs[cases] + noise[draws[1] % len(noise)]).reshape(-1, inputs.shape[-1]))
        penalty = decay * (jnp.sum(member.hidden**2) + jnp.sum(member.output**2))
        return cost(found.reshape(BATCH, inputs.shape[1], -1), inputs[cases], *(part[cases] for part in data)) + penalty

    def step(carry: Any, draws: Any) -> Any:
        updates, state = optimiser.update(jax.vmap(jax.grad(total))(carry[0], draws), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    draws = jax.random.randint(key, (STEPS, MEMBERS, 2, BATCH), 0, 2**30)
    return jax.lax.scan(step, (first[2:], optimiser.init(first[2:])), draws)[0][0]


def _trained(cost: Callable, decay: float, outputs: int, used: np.ndarray, inputs: np.ndarray, *data: Any) -> Network:
    """Fit an ensemble to the cases that are `used`. The last of the `data` says which restorations were made."""
    generator, count, rows = np.random.default_rng(0), inputs.shape[-1], inputs[data[-1] & used[:, None]]
    scales = {(count, WIDTH): count**-0.5, (1, WIDTH): 0.3, (WIDTH, outputs): 0.1, (1, outputs): 0.0}
    weights = (scale * generator.standard_normal((MEMBERS, *shape), np.float32) for shape, scale in scales.items())
    first = Network(rows.mean(axis=0), np.maximum(rows.std(axis=0), 0.3), *weights)
    pool = np.resize(np.flatnonzero(used), 16 * len(used))
    return Network(*first[:2], *jax.device_get(_descend(cost, first, decay, JITTER, pool, inputs, data)))


def _bounded(gain: Any) -> Any:
    return jnp.where(gain > 0, gain, -WORST * jnp.log1p(jnp.maximum(-gain, 0) / WORST))


def _blending_cost(logits: Any, _: Any, forms: Any, made: Any) -> Any:
    gain = gains(forms, shares_of(logits))
    return -jnp.mean(_bounded(gain), where=made)


def _forecasting_cost(found: Any, inputs: Any, gain: Any, events: Any, made: Any) -> Any:
    count, gain = len(HYPOTHESES), _bounded(gain)
    tried, own, rivals = made[:, :count], gain_of(found, inputs), found[:, :count, 1 : 1 + count]
    chances = optax.sigmoid_binary_cross_entropy(found[..., 1 + count :], events) @ jnp.array(EVENT_WEIGHTS)
    others = optax.huber_loss(rivals, gain[:, None, :count], delta=2).mean(axis=-1)
    # An error that all of a case's hypotheses share does not change the choice among them, so the rest counts again.
    errors = (own - gain)[:, :count]
    unshared = errors - jnp.sum(errors * tried, axis=1, keepdims=True) / (tried.sum(axis=1, keepdims=True) + 1e-6)
    among = jnp.sum((others / 3 + optax.huber_loss(unshared, delta=2)) * tried) / (tried.sum() + 1)
    return jnp.mean(chances + optax.huber_loss(own, gain, delta=2) / 4, where=made) + among


def _forecasting(table: Table, shares: np.ndarray, used: np.ndarray) -> Network:
    gain, full = gains(table.forms, shares), gains(table.forms, np.ones_like(shares))
    blurred = np.broadcast_to(table.blurred[:, None], gain.shape)
    harmless = -1e-3  # the rounding of a result that is its input
    events = gain >= harmless, gain < -TOLERATED_LOSS, full >= harmless, full < -TOLERATED_LOSS
    events = np.stack([*events, blurred, blurred & (gain < TOLERATED_LOSS)], axis=-1).astype(np.float32)
    inputs, outputs = with_shares(table.signs, shares, table.names), 1 + len(HYPOTHESES) + events.shape[-1]
    return _trained(_forecasting_cost, FORECASTING_DECAY, outputs, used, inputs, gain, events, table.made)


def fit_rules(table: Table) -> tuple[Rule, list[Rule]]:
    """Fit the rule to all the cases. Also give, for each case, one that was fitted without it.

    The second network learns from the shares of a first that had not seen the case, as will be so in use.
    """
    fold, rows = np.arange(len(table.signs)) % FOLDS, table.signs.reshape(-1, len(table.names))
    sets = [fold != k for k in range(FOLDS + 1)]
    firsts = [
        _trained(_blending_cost, BLENDING_DECAY, len(PARTS), used, table.signs, table.forms, table.made)
        for used in sets
    ]
    each = np.reshape([shares_for(first, rows, table.names) for first in firsts], (len(sets), *table.made.shape, -1))
    shares = each[fold, np.arange(len(fold))].astype(np.float32)
    rules = [
        Rule(table.names, first, _forecasting(table, shares, used), 0.5)
        for first, used in zip(firsts, sets, strict=True)
    ]
    return rules[-1], [rules[k] for k in fold]


def replay(case: Row, rule: Rule) -> Row:
    """Give the outcome that `sharpen` would have under a rule, from a case's measurements."""
    ways, tried = case["ways"], []
    forecasts = dict(zip(ways, rule.forecasts([way["signs"] for way in ways.values()]), strict=True))
    appraisals = {
        name: Appraisal(each, decide(ways[name]["signs"], each, rule.doubt), ways[name]["signs"]["noise"])
        for name, each in forecasts.items()
    }

    def attempt(name: str) -> Appraisal:
        tried.append(name)
        return appraisals[name]

    name = choose(names, attempt) if (names := [name for name in ways if name in HYPOTHESES]) else "auto"
    forecast, decision, _ = appraisals[name]
    gain = float(gains(np.array(ways[name]["forms"]), forecast.shares)) if decision.changed else 0.0
    row = {"kind": case["kind"], "gain": gain, "verdict": decision.verdict, "warned": decision.doubt is not None}
    return row | {"confidence": forecast.helps if decision.changed else 1.0, "chosen": name, "tried": len(tried)}


def fit(cases: list[Row]) -> tuple[Rule, list[Row]]:
    """Give the rule, and each case's outcome under one that had not seen it.

    The limit on the chance of harm leaves the fewest losses undoubted, and doubts about as many gains as allowed.
    """
    rule, others = fit_rules(tabulate(cases))

    def outcomes(limit: float) -> list[Row]:
        return [replay(case, other._replace(doubt=limit)) for case, other in zip(cases, others, strict=True)]

    def shortfall(limit: float) -> float:
        figures = honesty(outcomes(limit))
        return figures["undoubted losses"] / MOST_SILENT + max(figures["doubted gains"] / MOST_NEEDLESS, 1)

    return rule._replace(doubt=(limit := min(LIMITS, key=shortfall))), outcomes(limit)
