"""The figures that several experiments draw."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sapg_jax.atomic import atomic_path

TRACE_POINTS = 400


def panels(rows: int, columns: int, size: tuple[float, float] = (3.2, 2.5)) -> tuple[Figure, np.ndarray]:
    """Make a grid of axes, each of about `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=90)
    print(path)


def picture_rows(path: Path, rows: Sequence[Sequence[tuple[str, Any]]], limits: tuple[float, float] = (0, 255)) -> None:
    """Draw rows of titled grey pictures on one scale."""
    figure, axes = panels(len(rows), max(map(len, rows)), (2.9, 3.2))
    for axis in axes.flat:
        axis.set_axis_off()
    for line, row in zip(axes, rows, strict=True):
        for axis, (title, picture) in zip(line, row, strict=False):
            axis.imshow(picture, cmap="gray", vmin=limits[0], vmax=limits[1])
            axis.set_title(title, fontsize=10)
    save(figure, path)


def thinned(trace: Any, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Keep enough of a run's iterates for a logarithmic axis, by the name of each parameter."""
    steps = np.unique(np.geomspace(1, len(trace["sigma2"]), TRACE_POINTS).round().astype(int))
    columns = dict(zip(names, np.transpose(trace["alpha"]), strict=True))
    columns |= {"sigma2": trace["sigma2"], "theta": trace["theta"]}
    return {"iteration": steps} | {name: np.asarray(values)[steps - 1] for name, values in columns.items()}


def draw_traces(axes: Sequence[Any], runs: Mapping[str, Mapping[str, Any]], truth: Mapping[str, float]) -> None:
    """Draw each parameter in `truth` on an axis of its own, with one line for each of the `thinned` runs."""
    for axis, (name, value) in zip(axes, truth.items(), strict=False):
        for label, trace in runs.items():
            axis.semilogx(trace["iteration"], trace[name], label=label, linewidth=1)
        axis.axhline(value, color="black", linestyle=":", linewidth=1)
        axis.set(xlabel="update", ylabel=name)
    for axis in axes[len(truth) :]:
        axis.set_axis_off()
    axes[0].legend(fontsize=8)
