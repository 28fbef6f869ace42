"""A kernel of any shape, from coarse to fine: sharpen the edges, fit the kernel to them, and repeat.

That alternation is only a way to propose kernels: its own cost prefers too small a blur. So it is run once for each
of several sizes, at half the resolution, and the bound on the marginal likelihood says which one to finish.

References
----------
Cho and Lee (2009), Fast motion deblurring, ACM Transactions on Graphics 28(5). Xu, Zheng and Jia (2013), Unnatural
L0 sparse representation for natural image deblurring, CVPR.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sapg_jax.inference.edges.bound import edge_bound
from sapg_jax.inference.edges.kernel_fit import least_squares, non_negative, tidied, without_pixel_blur
from sapg_jax.inference.edges.sharpen import sharpen
from sapg_jax.inference.edges.view import View, frame_for, framed, half_support, halved, rescaled, seen_slopes, slopes
from sapg_jax.model.fourier import Shape, frequencies, transfer_function

STEP = 2**0.5
"""The ratio of one level's resolution to the last one's."""
ROUNDS = 10
FIRST_REACH = 2.5
"""Pixels from the kernel's centre to its rim, at the coarsest level."""
FIRST_PRICE, LAST_PRICE, PRICE_OF_NOISE = 1.2e-2, 4e-4, 12.0
"""The price of an edge falls from the first to the last, or to this many times the noise's variance if that is more."""
RIDGE, SMOOTHING = 3e-5, 1.5e-5
"""Penalties on the kernel's values and on their differences, for each pixel of the picture."""
SHORTEST_REACH, REACH_RATIO = 7.0, 1.45
"""The sizes that are tried."""
TOLERANCE, PIXEL_PRICE = 0.01, 12.0
"""Of the bound that compares the sizes, and the nats that a kernel pays there for each pixel. Haze must earn them."""


def _reaches(support: int) -> np.ndarray:
    """List the sizes to try, each as the distance from the kernel's centre to its rim."""
    longest = max(support // 2, 1)
    count = 1 + max(round(np.log(longest / SHORTEST_REACH) / np.log(REACH_RATIO)), 0)
    return np.geomspace(longest, min(SHORTEST_REACH, longest), count)[::-1].astype(np.float32)


def _alternate(view: View, kernel: Array, reach: Array, prices: Array, pixels: Array) -> Array:
    """Improve the kernel at one level. `view` is in its frame, and `reach` in that level's pixels."""
    frame, offsets = view.image.shape, np.abs(np.arange(len(kernel)) - len(kernel) // 2)
    allowed, seen = reach + 0.5 >= np.maximum.outer(offsets, offsets), seen_slopes(view.seen)

    def iterate(carry: tuple[Array, Array], price: Array) -> tuple[tuple[Array, Array], None]:
        kernel, image = carry
        transfer = transfer_function(kernel, frequencies(frame))
        latent = sharpen(image, transfer, price)
        predicted = jnp.fft.irfft2(transfer * jnp.fft.rfft2(latent), frame)
        cost = least_squares(slopes(latent), seen * slopes(view.image - predicted), kernel)
        penalty = pixels * (RIDGE + SMOOTHING * frequencies((len(cost.spectrum),) * 2).laplacian)
        kernel = tidied(non_negative(cost._replace(spectrum=cost.spectrum + penalty), kernel, allowed))
        return (kernel, jnp.where(view.seen, view.image, predicted)), None

    return jax.lax.scan(iterate, (kernel, view.image), prices)[0][0]


def _descend(view: View, kernel: Array, reach: Array, frame: Shape, levels: tuple[int, int]) -> Array:
    """Work through the levels from ``levels[0]`` down to ``levels[1]``, in one frame. Level 0 is the view itself.

    Those that are coarser than this reach needs are skipped.
    """
    first = jnp.maximum(jnp.ceil(jnp.log(reach / FIRST_REACH) / np.log(STEP)).astype(int), 2)
    coarsest = jnp.minimum(first, levels[0])
    last_price = jnp.maximum(LAST_PRICE, PRICE_OF_NOISE * view.noise**2)
    first_price = jnp.maximum(FIRST_PRICE, last_price)

    def refine(count: int, kernel: Array) -> Array:
        level = coarsest - count
        scale = STEP ** -level.astype(float)
        done = ((first - level) * ROUNDS + jnp.arange(ROUNDS)) / ((first + 1) * ROUNDS - 1)
        kernel = jnp.where(level < first, rescaled(kernel, len(kernel), STEP), kernel)
        prices = first_price * (last_price / first_price) ** done
        return _alternate(framed(view, frame, scale), kernel, reach * scale, prices, view.image.size * scale**2)

    return jax.lax.fori_loop(0, coarsest - levels[1] + 1, refine, kernel)


def _padded(kernel: Array, support: int) -> Array:
    return jnp.pad(kernel, (support - len(kernel)) // 2)


def free_kernel(view: View, support: int) -> Float[Array, "support support"]:
    """Find a non-negative kernel with sum 1, of any size up to the odd width `support`. It works under `jit`."""
    half, width, sizes = halved(view), half_support(support), jnp.asarray(_reaches(support), dtype=float)

    def coarse(reach: Array) -> tuple[Array, Array]:
        kernel = jnp.ones((1, 1))
        for shrink, size, levels in ((4, half_support(width), (99, 4)), (2, width, (3, 2))):
            frame = frame_for(tuple(side // shrink for side in view.image.shape), size)
            kernel = _descend(view, _padded(kernel, size), reach, frame, levels)
        return kernel, edge_bound(half, kernel, TOLERANCE) - PIXEL_PRICE * jnp.count_nonzero(kernel) / half.image.size

    kernels, bounds = jax.lax.map(coarse, sizes)
    best = jnp.argmax(bounds)
    frame = frame_for(view.image.shape, support)
    return without_pixel_blur(_descend(view, _padded(kernels[best], support), sizes[best], frame, (1, 0)))
