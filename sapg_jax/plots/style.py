"""The figure that panels are drawn on, and the colours, type sizes and frames that they share."""

import io

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

BLUE, ORANGE, GREY = "#2563a8", "#d9730d", "#7b8591"
"""Distinct in every common kind of colour blindness."""

ROUND_STEPS = [1, 2, 5, 10]
"""Ticks at multiples of 8 or 15 are hard to read between."""
WIDTH_INCHES = 11.0
"""At 100 dots an inch, the width of a notebook's output or of the report's column."""


def _title(axes: Axes, text: str) -> None:
    # Custom families name their own parameters, and a dollar sign in one is not mathematics.
    axes.set_title(text, loc="left", y=1, fontsize=10, parse_math=False, usetex=False)


def style_chart(axes: Axes, title: str, horizontal: str) -> None:
    """Title a plot, label its horizontal axis, and lighten its frame."""
    _title(axes, title)
    axes.set_xlabel(horizontal, fontsize=9)
    axes.tick_params(which="both", labelsize=8, color=GREY)
    axes.yaxis.get_offset_text().set_fontsize(8)
    axes.yaxis.set_offset_position("right")  # clear of the title
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)


def style_picture(axes: Axes, title: str) -> None:
    """Title an image, and take away its frame and ticks."""
    _title(axes, title)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def add_colour_bar(axes: Axes, image: AxesImage) -> Axis:
    """Put a colour bar beside an image, and give the axis that carries its ticks."""
    # An inset follows the image's own height, whatever its aspect.
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.0, 0.04, 1.0)))
    bar.ax.tick_params(which="both", labelsize=8, color=GREY)
    bar.ax.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
    bar.ax.spines[:].set_visible(False)
    return bar.ax.yaxis


class StandaloneFigure(Figure):
    """A figure that a notebook can show without pyplot.

    Going through pyplot would select a backend, keep the figure alive, and show it twice in a notebook: once
    as the cell's value and once when the cell ends.
    """

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
