"""The name under which a pickled `Result` of an earlier release refers to its warnings."""

from sapg_jax.result.warnings import CodedWarning as Doubt

__all__ = ["Doubt"]
