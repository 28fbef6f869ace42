"""The product on real photographs, skies and microscope stacks. docs/real.md describes the data and the scores."""

from experiments.real.runner import run

__all__ = ["run"]
