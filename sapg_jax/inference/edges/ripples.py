"""How well a kernel explains the ripples in a picture's spectrum, when neither the scene nor the kernel is ideal.

A crop with a few edges has very different power in different directions, so each direction gets its own level. The
scene's slope is held, or it would imitate the blur. And a real kernel only has dips where an ideal one has zeros.

References
----------
Whittle (1954), On stationary processes in the plane, Biometrika 41(3/4). Goldstein and Fattal (2012), Blur-kernel
estimation from spectral irregularities, ECCV, for a power law with a level in each direction.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.inference.edges.view import View, seen_slopes, slopes
from sapg_jax.model.fourier import frequencies, matmul, power, transfer_function

SLOPE, DIRECTIONS = 2.0, 12
"""A scene's power falls as this power of the frequency, from one of this many levels."""
LOWEST, SCENE_BAND, HIGHEST = 0.08, 0.4, 2.4
"""In radians a pixel. The fit uses the band between the outer two, and starts the scene's levels below the middle."""
COHERENCE = 3.6
"""The kernel's autocorrelation is faded out over this many times its radius of gyration, which fills its zeros."""
TAPER = 0.35
ITERATIONS = 8


def _window(side: int) -> np.ndarray:
    inset = np.minimum(np.arange(side), np.arange(side)[::-1])
    return np.sin(np.pi / 2 * np.minimum(inset / (TAPER * side), 1), dtype=np.float32) ** 2


def _autocorrelation(kernel: Array) -> Array:
    support = len(kernel)
    frame, lags = (2 * support,) * 2, np.arange(1 - support, support, dtype=np.float32)
    values = jnp.roll(jnp.fft.irfft2(power(jnp.fft.rfft2(kernel, frame)), frame), (support - 1,) * 2, (0, 1))[:-1, :-1]
    squares = lags[:, None] ** 2 + lags[None, :] ** 2
    return values * jnp.exp(-squares / (COHERENCE**2 * jnp.maximum(jnp.sum(values * squares), 0.1)))


def ripple_scores(view: View, kernels: Float[Array, "count s s"]) -> Float[Array, " count"]:
    """Give the Whittle log likelihood under each kernel, in nats a pixel, up to a constant."""
    grid = frequencies(view.image.shape)
    radius, angle = np.hypot(grid.rows[:, None], grid.columns), np.arctan2(grid.rows[:, None], grid.columns)
    used = (radius > LOWEST) & (radius < HIGHEST)
    sectors = np.round(angle[used] / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
    member = jax.nn.one_hot(sectors, DIRECTIONS, dtype=float)
    low, decay = radius[used] < SCENE_BAND, (radius[used] ** -SLOPE).astype(np.float32)

    window = np.outer(_window(view.image.shape[0]), _window(view.image.shape[1]))
    spectra = power(jnp.fft.rfft2(slopes(view.image) * seen_slopes(view.seen) * window[None])).sum(axis=0)
    whole = spectra / jnp.sum(window**2) / (grid.laplacian + 1e-9) + 1e-12
    observed, quiet = whole[used], jnp.exp(jnp.mean(jnp.log(whole[radius > HIGHEST])) + np.euler_gamma)

    def score(kernel: Array) -> Array:
        shape = jnp.maximum(transfer_function(_autocorrelation(kernel), grid, symmetric=True)[used], 1e-7) * decay

        def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            levels, noise = carry
            signal = levels[sectors] * shape
            share, excess = signal / (signal + noise), observed / (signal + noise) - 1
            steps = matmul(share * excess, member) / (matmul(share**2, member) + 1e-6)
            step = jnp.sum((1 - share) * excess) / (jnp.sum((1 - share) ** 2) + 1e-6)
            return levels * jnp.exp(jnp.clip(steps, -1, 1)), noise * jnp.exp(jnp.clip(step, -0.5, 0.5))

        first = (matmul(observed * low, member) + 1e-12) / (matmul(shape * low, member) + 1e-6)
        levels, noise = jax.lax.fori_loop(0, ITERATIONS, improve, (first, quiet))
        variance = levels[sectors] * shape + noise
        return -jnp.sum(jnp.log(variance) + observed / variance) / view.image.size

    return jax.vmap(score)(kernels)
