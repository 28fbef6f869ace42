"""Ways to turn a posterior into one image: one module for each, and one line in this table."""

from sapg_jax.restorers.fluorescence import FLUORESCENCE
from sapg_jax.restorers.map import MAP
from sapg_jax.restorers.sources import SOURCES

RESTORERS = {restorer.name: restorer for restorer in (MAP, SOURCES, FLUORESCENCE)}
