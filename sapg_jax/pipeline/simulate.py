"""Make a test image: blur a sharp one and add noise."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sapg_jax.errors import InputError
from sapg_jax.model.boundary import BOUNDARIES
from sapg_jax.pipeline.kernels import SUPPORTS, resized, support_for
from sapg_jax.pipeline.prepare.arrays import as_image, channel_axis_of, channels_last
from sapg_jax.pipeline.prepare.model_options import candidates
from sapg_jax.pipeline.prepare.picture import result_type
from sapg_jax.pipeline.prepare.values import alpha_of, odd_support, one_of, whole

USUAL_ALPHA = {
    "gaussian": (0.4, 0.3),
    "laplace": (0.3,),
    "moffat": (0.4, 3.5),
    "elliptical": (2.5, 1.2, 30.0),
    "disc": (4.0,),
    "motion": (11.0, 30.0),
    "airy": (4.0,),
    "zernike": (2.5, 0.6, 0.3, 0.0, 0.0, 0.0, 0.0),
    "none": (),
}
"""The first three are the paper's, which it cuts off at a support of 7."""


class Simulation(NamedTuple):
    """A blurred, noisy image with the shape of the sharp one, and the truth behind it."""

    image: np.ndarray
    kernel: np.ndarray
    sigma2: float


def _kernel(blur: Any, alpha: Any, support: int | None, largest: int) -> np.ndarray:
    (family, *others), kernel = candidates(blur)
    if others:
        raise InputError("a simulation needs one blur family, not a choice among several")
    if kernel is None:
        if alpha is None and family.name not in USUAL_ALPHA:
            raise InputError(f"blur {family.name!r} needs a value for alpha")
        values = alpha_of(family, USUAL_ALPHA[family.name] if alpha is None else alpha)
        kernel = np.asarray(family.kernel(values, max(support or 0, family.support or 0) or SUPPORTS[-1]), dtype=float)
        if not np.all(np.isfinite(kernel)):
            raise InputError(f"blur {family.name!r} has no kernel at alpha = {values.tolist()}")
        support = support or family.support or support_for(kernel, largest)
    kernel = resized(kernel, support or len(kernel))
    return kernel / kernel.sum()


def simulate(
    image: ArrayLike,
    blur: Any = "gaussian",
    alpha: ArrayLike | None = None,
    bsnr: float = 30.0,
    support: int | None = None,
    boundary: str = "open",
    seed: int = 0,
) -> Simulation:
    """Blur an image and add white Gaussian noise of variance var(Hx) / 10^(bsnr/10).

    Parameters
    ----------
    blur, alpha
        A family and its parameters, or a kernel. Without `alpha`, a typical blur of the family.
    support
        The kernel's odd width. None picks one that contains the blur.
    boundary
        ``"open"`` takes the scene beyond the borders to be their reflection; ``"periodic"`` wraps around.

    Returns
    -------
    Simulation
        The blurred, noisy ``image``, the ``kernel`` and the noise variance ``sigma2``.

    Examples
    --------
    >>> import skimage.data
    >>> simulate(skimage.data.camera(), "disc", alpha=[3], bsnr=40).kernel.shape
    (11, 11)
    """
    array, _ = as_image(image)
    axis = channel_axis_of(array.shape, "auto")
    sharp = channels_last(array, axis)
    rows, columns = sharp.shape[-3:-1]
    if not np.all(np.isfinite(sharp)):
        raise InputError("the sharp image has NaN or infinite values")
    if not isinstance(bsnr, Real) or not float(bsnr) > -100:
        raise InputError(f"the BSNR must be a number of decibels, not {bsnr!r}")
    mode = "wrap" if one_of("boundary", boundary, BOUNDARIES) == "periodic" else "symmetric"
    generator, side = np.random.default_rng(whole("the seed", seed, 0)), min(rows, columns)
    kernel = _kernel(blur, alpha, odd_support(support), side - 1 + side % 2)
    if len(kernel) > side:
        raise InputError(f"the image is smaller than the kernel: {columns}×{rows} pixels, against {len(kernel)}")

    reach = len(kernel) - 1
    margins = [(0, 0)] * (sharp.ndim - 3) + [(reach // 2,) * 2] * 2 + [(0, 0)]
    padded = np.pad(sharp.astype(float), margins, mode=mode)
    size = padded.shape[-3:-1]
    spectrum = np.fft.rfft2(padded, axes=(-3, -2)) * np.fft.rfft2(kernel, size)[..., None]
    blurred = np.fft.irfft2(spectrum, size, axes=(-3, -2))[..., reach:, reach:, :].reshape(array.shape)
    sigma2 = float(blurred.var() * 10 ** (-float(bsnr) / 10))
    noisy = blurred + sigma2**0.5 * generator.standard_normal(array.shape)
    return Simulation(noisy.astype(result_type(array)), kernel, sigma2)
