"""Many estimations in one vmapped scan, in chunks that fit in memory and spread over the devices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from sapg_jax.errors import DivergenceError, InputError
from sapg_jax.inference.estimator import Estimate, estimate
from sapg_jax.inference.loop import Algorithm, Status
from sapg_jax.model.fourier import convolve
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.restorers.restore import restore

PIXELS_PER_DEVICE = 2**22
"""The default size of a chunk. A run holds some 100 bytes for each pixel, so this is about 400 MiB."""

Setup = Callable[[Model, Array], tuple[Parameters | None, Box | None]]


class Sweep(NamedTuple):
    """The outcome of each run, as NumPy arrays whose leading axes are images × noise levels × seeds.

    Attributes
    ----------
    estimate
        The `Estimate` of each run.
    sigma2
        The true noise variance.
    observed, restored
        The simulated data and the MAP image, or None if they were not kept.
    psnr
        The peak signal-to-noise ratio of the MAP image against the sharp one, in decibels, for a peak of 255.
    """

    estimate: Estimate
    sigma2: np.ndarray
    observed: np.ndarray | None
    restored: np.ndarray | None
    psnr: np.ndarray


@partial(jax.jit, static_argnames=("mesh", "boundary", "setup", "keep"))
def _chunk(
    cases: tuple,
    model: Model,
    algorithm: Algorithm | None,
    *,
    mesh: Mesh,
    boundary: str,
    setup: Setup | None,
    keep: bool,
) -> Sweep:
    def run(sharp: Array, kernel: Array, noise: Array, bsnr: Array, seed: Array) -> Any:
        blurred = convolve(sharp, kernel)
        inset = (sharp.shape[0] - noise.shape[0]) // 2
        inside = tuple(slice(inset, inset + side) for side in noise.shape)
        sharp, blurred = sharp[inside], blurred[inside]
        sigma2 = jnp.var(blurred) / 10 ** (bsnr / 10)
        observed = blurred + jnp.sqrt(sigma2) * noise
        start, box = setup(model, jnp.var(observed)) if setup else (None, None)
        fit = estimate(
            jax.random.key(seed),
            observed,
            model,
            boundary=boundary,
            box=box,
            start=start,
            algorithm=algorithm,
        )
        restored = restore(observed, model, fit.parameters, boundary=boundary)
        psnr = 10 * jnp.log10(255**2 / jnp.mean((restored - sharp) ** 2))
        return fit, sigma2, observed if keep else None, restored if keep else None, psnr

    # Each device runs its own share to the end, with no communication inside the loop.
    cut = PartitionSpec("batch")
    return Sweep(*jax.shard_map(jax.vmap(run), mesh=mesh, in_specs=cut, out_specs=cut, check_vma=False)(*cases))


def sweep(
    images: Float[ArrayLike, "images h w"],
    kernel: Float[ArrayLike, "s s"] | Sequence[Float[ArrayLike, "s s"]],
    model: Model,
    bsnr: Sequence[float] = (30.0,),
    seeds: Sequence[int] = (0,),
    *,
    boundary: str = "periodic",
    algorithm: Algorithm | None = None,
    setup: Setup | None = None,
    keep_images: bool = False,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Sweep:
    """Simulate, estimate and restore for every combination of a sharp image, a noise level and a seed.

    Each run blurs one of `images` with `kernel`, adds white noise, and fits `model` to the result.

    Parameters
    ----------
    kernel
        One odd, square kernel, or a list of them. A list adds a first axis, of kernels, to the outcome.
    bsnr, seeds
        Noise levels in decibels, σ² = var(Hx) / 10^(bsnr/10), and seeds for the noise and the chain. The noise
        is that of ``numpy.random.default_rng(seed).standard_normal``.
    boundary
        With ``"open"``, the border that the blur would wrap around is cut off the images.
    algorithm
        As in `estimate`.
    setup
        ``setup(model, variance)`` gives the start and the box for data of this variance, like `paper_setup`.
        Either may be None, for the default.
    keep_images
        Whether to return the observed and the restored images too.
    chunk
        The largest number of runs that each device holds at once. The default takes about 400 MiB.
    devices
        The JAX devices to share the runs among. The default is all the local ones.

    Returns
    -------
    Sweep
        Each run's ``estimate``, true ``sigma2`` and ``psnr``, as NumPy arrays whose leading axes are images × noise
        levels × seeds. Its ``observed`` and ``restored`` are None unless `keep_images` is set.

    Raises
    ------
    DivergenceError
        If every run diverged. Otherwise read ``estimate.status``.

    Examples
    --------
    >>> import skimage.data
    >>> images = skimage.data.camera().reshape(8, 64, 8, 64).swapaxes(1, 2)[2, 3:5]
    >>> model = Model("gaussian", 7, "tv")
    >>> sweep(images, model.blur.kernel([0.4, 0.3], 7), model, bsnr=[20, 30]).psnr.shape
    (2, 2, 1)
    """
    dtype = jnp.result_type(float)
    given: Any = kernel
    several = hasattr(given, "__len__") and len(given) > 0 and np.ndim(given[0]) == 2
    sharp, levels, *kernels = (np.asarray(part, dtype) for part in (images, bsnr, *(given if several else [given])))
    if sharp.ndim != 3 or any(one.ndim != 2 or one.shape[0] != one.shape[1] or len(one) % 2 == 0 for one in kernels):
        raise InputError("a sweep takes images of shape (count, height, width) and an odd, square kernel, or several")
    blurs = np.array([np.pad(one, (max(map(len, kernels)) - len(one)) // 2) for one in kernels])
    grid = (len(blurs), len(sharp), len(levels), len(seeds))
    if 0 in grid or not all(np.isfinite(values).all() for values in (sharp, blurs, levels)):
        raise InputError("a sweep needs at least one image, noise level and seed, and finite values")
    shape = tuple(side - (len(blurs[0]) - 1) * (boundary == "open") for side in sharp.shape[1:])
    if min(shape) < model.support:
        raise InputError(f"images of {sharp.shape[1]}×{sharp.shape[2]} pixels are too small for this kernel")
    noise = np.stack([np.random.default_rng(seed).standard_normal(shape) for seed in seeds]).astype(dtype)

    cases = np.indices(grid).reshape(4, -1).T
    mesh = Mesh(np.array(devices or jax.local_devices())[: len(cases)], ("batch",))
    rounds = -(-len(cases) // (mesh.size * max(1, chunk or PIXELS_PER_DEVICE // sharp[0].size)))
    size = -(-len(cases) // (rounds * mesh.size)) * mesh.size
    parts = []
    # The last chunk is filled up with repeats, so that all have one shape and compile once.
    for blur, image, level, seed in np.resize(cases, (rounds, size, 4)).transpose(0, 2, 1):
        batch = sharp[image], blurs[blur], noise[seed], levels[level], np.asarray(seeds, dtype=np.uint32)[seed]
        batch = jax.device_put(batch, NamedSharding(mesh, PartitionSpec("batch")))
        part = _chunk(batch, model, algorithm, mesh=mesh, boundary=boundary, setup=setup, keep=keep_images)
        parts.append(jax.device_get(part))
    axes = grid if several else grid[1:]
    result = jax.tree.map(lambda *rows: np.concatenate(rows)[: len(cases)].reshape(*axes, *rows[0].shape[1:]), *parts)
    if result.estimate.status.min() >= Status.CHAIN_DIVERGED:
        raise DivergenceError(Status(int(result.estimate.status.min())).message)
    return result
