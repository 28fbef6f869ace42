"""White noise, the paper's model: the pixels' errors are independent."""

from sapg_jax.model.noise.noise import Noise

WHITE = Noise("white", lambda sigma2, colour, grid: sigma2)
