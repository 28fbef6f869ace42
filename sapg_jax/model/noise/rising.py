"""White noise whose variance rises with the light that the model predicts, as that of photons does.

Weights that are made from the data beforehand fail at a few photons a voxel. Here the variance follows the
prediction, so the gradient is that of the Poisson likelihood, or of the Gaussian one if the slope is zero.

References
----------
Wedderburn (1974), Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method, Biometrika 61(3).
"""

from sapg_jax.model.noise.noise import Noise

RISING = Noise("rising", lambda sigma2, colour, grid: sigma2, (0.0, 0.0))
"""σ² is the variance in the dark. The two coefficients are its slope, and the level from which it rises."""
