"""How well a kernel explains a picture's spectral zeros, when neither the scene nor the kernel is ideal.

A crop with a few edges has very different power in different directions, so each direction gets its own level. The
scene's slope is held, or it would imitate the blur. And a real kernel only has dips where an ideal one has zeros.

References
----------
Goldstein and Fattal (2012), Blur-kernel estimation from spectral irregularities, ECCV, for a level in each direction.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.inference import whittle
from sapg_jax.inference.edges.view import View, seen_slopes, slopes
from sapg_jax.inference.periodogram import taper
from sapg_jax.model.fourier import frequencies, matmul, power, transfer_function

SLOPE, DIRECTIONS = 2.0, 12
"""A scene's power falls as this power of the frequency, from one of this many levels."""
LOWEST, SCENE_BAND, HIGHEST = 0.08, 0.4, 2.4
"""In radians a pixel. The fit uses the band between the outer two, and starts the scene's levels below the middle."""
COHERENCE = 3.6
"""The kernel's autocorrelation is faded out over this many times its radius of gyration, which fills its zeros."""
TAPER = 0.35
ITERATIONS = 8


def _autocorrelation(kernel: Array) -> Array:
    support = len(kernel)
    frame, lags = (2 * support,) * 2, np.arange(1 - support, support, dtype=np.float32)
    values = jnp.roll(jnp.fft.irfft2(power(jnp.fft.rfft2(kernel, frame)), frame), (support - 1,) * 2, (0, 1))[:-1, :-1]
    squares = lags[:, None] ** 2 + lags[None, :] ** 2
    return values * jnp.exp(-squares / (COHERENCE**2 * jnp.maximum(jnp.sum(values * squares), 0.1)))


def zero_scores(view: View, kernels: Float[Array, "count s s"]) -> Float[Array, " count"]:
    """Give the Whittle log likelihood under each kernel, in nats a pixel, up to a constant."""
    grid = frequencies(view.image.shape)
    radius, angle = np.hypot(grid.rows[:, None], grid.columns), np.arctan2(grid.rows[:, None], grid.columns)
    used = (radius > LOWEST) & (radius < HIGHEST)
    sectors = np.round(angle[used] / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
    member = jax.nn.one_hot(sectors, DIRECTIONS, dtype=float)
    low, decay = radius[used] < SCENE_BAND, (radius[used] ** -SLOPE).astype(np.float32)

    window = np.outer(*(taper(side, TAPER, offset=0) for side in view.image.shape))
    spectra = power(jnp.fft.rfft2(slopes(view.image) * seen_slopes(view.seen) * window[None])).sum(axis=0)
    whole = spectra / window.size / (grid.laplacian + 1e-9) + 1e-12
    observed, quiet = whole[used], jnp.exp(jnp.mean(jnp.log(whole[radius > HIGHEST])) + np.euler_gamma)

    def score(kernel: Array) -> Array:
        shape = jnp.maximum(transfer_function(_autocorrelation(kernel), grid, symmetric=True)[used], 1e-7) * decay

        def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            levels, noise = carry
            now = whittle.residuals(observed, levels[sectors] * shape, noise)
            levels *= whittle.level_factors(now.signal, now.excess, lambda cells: matmul(cells, member), 1e-6, 1.0)
            return levels, noise * whittle.level_factors(now.noise, now.excess, jnp.sum, 1e-6, 0.5)

        first = (matmul(observed * low, member) + 1e-12) / (matmul(shape * low, member) + 1e-6)
        levels, noise = jax.lax.fori_loop(0, ITERATIONS, improve, (first, quiet))
        return -whittle.residuals(observed, levels[sectors] * shape, noise).cost / view.image.size

    return jax.vmap(score)(kernels)
