"""Each parameter's iterates, beside its estimate."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sapg_jax.plots.style import BLUE, GREY, ORANGE, ROUND_STEPS, style_chart

TRACE_COLUMNS = 5
"""Fits the usual case, two blur parameters with σ, θ and β, on one row."""

ROW_INCHES = 2.0
"""Room for a title, five ticks and a label."""


class Trace(NamedTuple):
    """One parameter's iterates, its estimate and its standard error."""

    name: str
    iterates: np.ndarray
    estimate: ArrayLike
    error: float | None


def _rows(traces: list[Trace]) -> int:
    return math.ceil(len(traces) / TRACE_COLUMNS)


def traces_height(traces: list[Trace]) -> float:
    """Give the inches that `draw_traces` needs: none if nothing was iterated."""
    return ROW_INCHES * _rows(traces)


def draw_traces(figure: FigureBase, traces: list[Trace]) -> None:
    """Fill a figure with one panel for each parameter's iterates, its estimate and its standard error."""
    rows = _rows(traces)
    for position, trace in enumerate(traces, start=1):
        axes = figure.add_subplot(rows, math.ceil(len(traces) / rows), position)
        iterations = np.arange(1, len(trace.iterates) + 1)
        colour, marker = BLUE if trace.iterates.ndim == 1 else None, "o" if iterations.size == 1 else ""
        axes.plot(iterations, trace.iterates, color=colour, lw=1.2, marker=marker)
        for value in filter(math.isfinite, np.ravel(trace.estimate)):
            axes.axhline(value, color=ORANGE if colour else GREY, lw=1.5 if colour else 0.8, ls="--")
            # Without a yardstick, an axis that fits the trace makes a negligible drift look alarming.
            if trace.error and math.isfinite(trace.error):
                axes.axhspan(value - trace.error, value + trace.error, color=ORANGE, alpha=0.15, lw=0)
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=ROUND_STEPS, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
        style_chart(axes, trace.name, "iteration")
