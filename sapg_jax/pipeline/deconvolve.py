"""The one call that does the whole job."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapg_jax.inference.algorithms import PaperSettings
from sapg_jax.model.blurs.family import BlurFamily
from sapg_jax.model.priors.prior import Prior
from sapg_jax.pipeline.fitting.checkpoint import Checkpoint, fingerprint
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.layouts import choose_stacking
from sapg_jax.pipeline.layouts.stack import with_axis
from sapg_jax.pipeline.prepare.arguments import checked_request
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.light import white_level
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.steps import deconvolve_picture
from sapg_jax.result.result import Result

Blur = str | BlurFamily | Sequence[str | BlurFamily] | Callable[[Any], Any] | ArrayLike


def _with_white_level(request: Request, values: np.ndarray) -> Request:
    """Settle the level of white once, so that every plane of a stack has the same."""
    if request.reading.linear_light is not True:
        return request
    return replace(request, reading=replace(request.reading, linear_light=white_level(values)))


def deconvolve(
    image: ArrayLike,
    blur: Blur = "gaussian",
    prior: str | Prior = "adaptive",
    boundary: str = "open",
    support: int | None = None,
    method: str = "fast",
    seed: int = 0,
    *,
    alpha: ArrayLike | Sequence[float | None] | None = None,
    sigma2: float | None = None,
    theta: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    start: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    mask: ArrayLike | None = None,
    saturation: float | str | None = "auto",
    noise_map: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    shared_blur: bool = True,
    linear_light: bool | float = False,
    std: bool = False,
    selection: str = "evidence",
    max_iterations: int | None = None,
    paper: PaperSettings | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    tile: int | None = None,
    executor: Any = None,
) -> Result:
    """Estimate an image's blur, noise and regularisation weight, and restore it.

    Parameters
    ----------
    image
        Real numbers in any units: rows × columns, with or without channels, or a stack of such pictures,
        which goes plane by plane. NaN, infinite and masked values are missing data.
    blur
        A family: ``"gaussian"``, ``"laplace"``, ``"moffat"``, ``"elliptical"``, ``"disc"``, ``"motion"``,
        ``"airy"``, ``"zernike"``, ``"none"``, a `BlurFamily`, or a function ``kernel(alpha)`` with `bounds`.
        A list of families, or ``"auto"``, to choose among them. Or a known kernel, as a 2-D array.
    prior
        ``"adaptive"``; ``"tv"``, the paper's; ``"points"``, for stars and beads; ``"anisotropic-tv"``,
        ``"l1"``, ``"quadratic"`` or a `Prior`.
    boundary
        ``"open"``, or ``"periodic"`` for an image that wraps around.
    support
        The kernel's odd width. None picks one that contains the blur.
    method
        ``"fast"``, or ``"paper"`` for MYULA-SAPG with the published schedule. That takes minutes, and uses
        TV in place of the adaptive prior.
    seed
        The same seed gives the same result.
    alpha, sigma2, theta, beta
        Values to hold fixed, in the image's units. A None within `alpha` leaves that component free.
    start, bounds
        For any of the keys ``"alpha"``, ``"sigma2"`` and ``"theta"``: a starting value in place of the
        search's, and a pair (lower, upper).
    mask
        True or non-zero where a pixel is to be ignored.
    saturation
        The level from which pixels are saturated, and so missing. ``"auto"`` finds a pile-up at the maximum.
    noise_map
        The noise's standard deviation at each pixel, which is then not estimated.
    channel_axis
        ``"auto"`` takes a last axis of up to four elements for channels. None makes it a stack.
    shared_blur
        False gives each channel its own blur.
    linear_light
        Undo the sRGB curve for the work, and apply it again. A number gives the level of white.
    std
        Also give the posterior standard deviation of each pixel.
    selection
        How to choose among families: by ``"evidence"``, or by the paper's smallest ``"residual"``.
    max_iterations
        The most parameter updates to make.
    paper
        Overrides for the settings of ``method="paper"``.
    checkpoint
        A file to save progress in. If it exists, the call resumes from it.
    progress
        Called as ``progress(stage, done, total)``.
    tile
        The side of the tiles to restore in. By default only large images are tiled.
    executor
        A `concurrent.futures.Executor` or a Dask client to restore the tiles on.

    Returns
    -------
    Result
        In the units of `image`. Read its ``warnings``.

    Raises
    ------
    InputError
        A `ValueError` that names what is wrong with the image or an option.
    DivergenceError
        If a chain blows up under settings of your own.

    References
    ----------
    Kemajou Mbakam, Pereyra and Giovannelli (2024), arXiv:2403.04536.

    Examples
    --------
    >>> import sapg_jax, skimage.data
    >>> blurred = sapg_jax.simulate(skimage.data.camera()[96:224, 160:288], alpha=[0.8, 0.6]).image
    >>> result = sapg_jax.deconvolve(blurred)
    >>> result.converged, [round(width) for width in result.fwhm]
    (True, [3, 4])
    """
    request = checked_request(locals())
    arrays = checked_arrays(image, mask, noise_map, channel_axis)
    settings = request.as_settings() | {"mask": mask is not None, "noise_map": noise_map is not None}
    saved = (
        None
        if checkpoint is None
        else Checkpoint(checkpoint, fingerprint([*arrays[:3], request.model.kernel], settings))
    )
    runner, request = Runner(request.method, progress, saved), _with_white_level(request, arrays.values)

    def solve(picture: Picture) -> Result:
        return replace(deconvolve_picture(picture, request, runner, executor), settings=settings)

    data = arrays.as_picture()
    stacking = choose_stacking(data, request.reading.shared_blur, request.boundary, request.std)
    return with_axis(stacking.apply(solve, data, 0), arrays.channel_axis)
