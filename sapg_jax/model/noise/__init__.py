"""Models of the noise: one module for each, and one line in this table."""

from sapg_jax.errors import InputError
from sapg_jax.model.noise.coloured import COLOURED
from sapg_jax.model.noise.noise import WHITE, Noise
from sapg_jax.model.noise.poisson import POISSON

NOISES = {noise.name: noise for noise in (WHITE, COLOURED, POISSON)}


def named_noise(name: str | Noise) -> Noise:
    """Look a built-in model of the noise up by name. A model passes through."""
    if isinstance(name, Noise):
        return name
    if not isinstance(name, str) or name not in NOISES:
        raise InputError(f"unknown noise {name!r}: choose from {', '.join(NOISES)}")
    return NOISES[name]
