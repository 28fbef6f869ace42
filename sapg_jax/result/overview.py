"""The figure behind `Result.plot`."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from sapg_jax.plots import panels
from sapg_jax.plots.figure import WIDTH_INCHES, StandaloneFigure
from sapg_jax.plots.stretch import choose_stretch
from sapg_jax.plots.traces import draw_traces, traces_height
from sapg_jax.plots.view import View
from sapg_jax.plots.volume import draw_sections, draw_volume_kernel
from sapg_jax.result.shown import traces_of, view_of, volumes_of
from sapg_jax.result.summary import headline, status

if TYPE_CHECKING:
    from sapg_jax.result.result import Result


def _draw_picture(bands: Any, view: View, result: "Result") -> None:
    stretch = choose_stretch(view)
    before, after, residual = bands[0].subplots(1, 3)
    panels.draw_image(before, view.observed, stretch, "Input")
    panels.draw_image(after, view.restored, stretch, "Restored")
    panels.draw_residual(residual, view, result.sigma2)

    kernel, profiles, spectra, *uncertainty = bands[1].subplots(1, 3 if view.std is None else 4)
    panels.draw_kernel(kernel, result.kernel)
    panels.draw_profiles(profiles, result.kernel)
    panels.draw_ring_spectra(spectra, view, result.sigma2)
    if view.std is not None:
        panels.draw_uncertainty(uncertainty[0], view.std)


def overview(result: "Result") -> Figure:
    """Draw the input, the restoration, the residual, the kernel, the spectra and the traces, or a volume's slices.

    The figure is unknown to pyplot: end a notebook cell with it, or call its ``savefig``.
    """
    heights = [5.5 if result.kernel.ndim == 3 else 3.7, 2.8]
    if traces := traces_of(result):
        heights.append(traces_height(traces))
    figure = StandaloneFigure(figsize=(WIDTH_INCHES, sum(heights)), layout="constrained")
    view = view_of(result)
    title = f"{headline(result)}, {status(result)}\n{view.remark}".strip()
    figure.suptitle(title, fontsize=11, parse_math=False, usetex=False)
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]

    if view.of_volume:
        draw_sections(bands[0], volumes := volumes_of(result), projected=False)
        draw_volume_kernel(bands[1], result.kernel, volumes.step)
    else:
        _draw_picture(bands, view, result)
    if traces:
        draw_traces(bands[2], traces)
    return figure
