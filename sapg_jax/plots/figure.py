"""The sheet that panels are drawn on."""

import io

from matplotlib.figure import Figure

__all__ = ["WIDTH_INCHES", "StandaloneFigure"]

WIDTH_INCHES = 11.0
"""At 100 dots an inch, the width of a notebook's output or of the report's column."""


class StandaloneFigure(Figure):
    """A figure that a notebook can show without pyplot.

    Going through pyplot would select a backend, keep the figure alive, and show it twice in a notebook: once
    as the cell's value and once when the cell ends.
    """

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
