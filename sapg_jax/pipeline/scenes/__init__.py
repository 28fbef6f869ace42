"""Kinds of picture: one module for each, and one line in this table."""

from sapg_jax.model.priors.prior import Prior
from sapg_jax.pipeline.scenes.natural import natural
from sapg_jax.pipeline.scenes.scene import Scene
from sapg_jax.pipeline.scenes.stars import STARS

SCENES = {scene.prior: scene for scene in (STARS,)}


def choose_scene(prior: Prior) -> Scene:
    """Give the scene that owns this prior. Under any other prior, the user's own included, a picture is natural."""
    return SCENES.get(prior) or natural(prior)
