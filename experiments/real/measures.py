"""Lines of the summary that several sets share."""

from collections.abc import Sequence

import numpy as np

from experiments.common import Row
from experiments.real.records import Measure

TOLERATED_LOSS = 0.5
"""dB. A result that loses more than this should carry a warning."""


def mean_of(rows: list[Row], column: str) -> float:
    """Give the mean of one column."""
    return float(np.mean([row[column] for row in rows]))


def count(name: str, flags: Sequence[bool]) -> Measure:
    """Give a line that says how many of the cases are flagged."""
    return Measure(name, f"{sum(flags)} of {len(flags)}")


def silent_losses(rows: list[Row]) -> Measure:
    """Count the cases that the product made worse without saying so."""
    flags = [row["gain_db"] < -TOLERATED_LOSS and not row["warnings"] for row in rows]
    return count(f"lose over {TOLERATED_LOSS} dB without a warning", flags)


def widths(row: Row) -> str:
    """Describe the blur that was found by its family, and its horizontal and vertical FWHM."""
    return f"{row['blur']}, {' × '.join(f'{width:.2f}' for width in row['fwhm'])} px"
