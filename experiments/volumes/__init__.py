"""Microscope volumes: simulated specimens against Richardson–Lucy, public stacks, time and memory."""

from experiments.volumes.runner import run

__all__ = ["run"]
