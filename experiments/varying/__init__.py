"""A blur that changes across the image: the map, the restoration, the cost, and the warning."""

from experiments.varying.runner import run

__all__ = ["run"]
