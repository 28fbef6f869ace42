"""A picture in one piece."""

from collections.abc import Callable
from typing import Any

from sapg_jax.pipeline.layouts.layout import Layout, Report
from sapg_jax.pipeline.layouts.regions import informative_regions
from sapg_jax.pipeline.prepare.picture import Picture


def whole(boundary: str, report: Report = lambda done, total: None) -> Layout:
    """Make the layout that cuts nothing, though a large picture is still estimated on a few regions."""

    def apply(function: Callable[[Picture], Any], picture: Picture, reach: int) -> Any:
        report(0, 1)
        outcome = function(picture)
        report(1, 1)
        return outcome

    return Layout(informative_regions, apply, boundary)
