"""The one call that decides everything itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapg_jax.errors import InputError
from sapg_jax.kinds import KINDS, PRIOR_OF_KIND
from sapg_jax.optics import FEWEST_PLANES
from sapg_jax.pipeline.prepare.alpha import with_alpha, without_alpha
from sapg_jax.pipeline.prepare.arguments import checked_method, checked_reading, checked_request
from sapg_jax.pipeline.prepare.arrays import checked_arrays, require_volumes
from sapg_jax.pipeline.prepare.model_options import ModelOptions
from sapg_jax.pipeline.prepare.request import Request, Wishes
from sapg_jax.pipeline.prepare.values import one_of
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.stack import solve_all, with_axis
from sapg_jax.result.noise import NoiseHints
from sapg_jax.result.result import Result

ANY_BLUR = ModelOptions("auto", None, "evidence", {}, None, None, False, None)
SMALLEST_REGION = 32
REGION_FORMS = "(top, left, bottom, right), or two slices such as np.s_[100:400, 200:500]"


def _checked_strength(strength: Any) -> float:
    if isinstance(strength, bool) or not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
        raise InputError(f"the strength must be a number from 0 to 1, not {strength!r}")
    return float(strength)


def _checked_region(region: Any, shape: tuple[int, ...]) -> tuple[slice, slice] | None:
    """Read a region as the rows and the columns that it holds."""
    if region is None:
        return None
    parts: list[Any] = list(region) if isinstance(region, tuple | list | np.ndarray) and np.ndim(region) else []
    if len(parts) == 4:
        parts = [slice(parts[0], parts[2]), slice(parts[1], parts[3])]
    ends = [end for part in parts if isinstance(part, slice) and part.step is None for end in (part.start, part.stop)]
    if len(parts) != 2 or len(ends) != 4 or not all(end is None or isinstance(end, Integral) for end in ends):
        raise InputError(f"the region must be {REGION_FORMS}, not {region!r}")
    rows, columns = (slice(*part.indices(side)[:2]) for part, side in zip(parts, shape, strict=True))
    height, width = (max(part.stop - part.start, 0) for part in (rows, columns))
    if min(height, width) < SMALLEST_REGION:
        raise InputError(
            f"the region holds {height} rows and {width} columns of an image with {shape[0]} and {shape[1]}, "
            f"and needs {SMALLEST_REGION} of each"
        )
    return rows, columns


def sharpening_request(
    wishes: Wishes,
    kind: str = "auto",
    options: ModelOptions = ANY_BLUR,
    noise: NoiseHints | None = None,
    shared_blur: bool | None = None,
    std: Any = False,
    defects: Any = True,
) -> Request:
    """Give the request of a call that leaves every other choice to us."""
    if options.is_microscopy and kind in ("photo", "sky"):
        raise InputError(f"optics and a 3-D psf are for a microscope's stack, and cannot go with the kind {kind!r}")
    request = checked_request(
        options,
        checked_method("fast", 0, None, None),
        checked_reading("auto", shared_blur, "auto"),
        prior=PRIOR_OF_KIND[kind],
        restorer="auto",
        noise=noise or NoiseHints(),
        has_noise_map=False,
        boundary="open",
        varying=False,
        tile=None,
        std=std,
        defects=defects,
    )
    return replace(request, wishes=wishes)


def sharpen_with(
    image: ArrayLike,
    *,
    strength: Any,
    region: Any,
    kind: Any,
    defects: Any,
    channel_axis: Any,
    blur: Any = "auto",
    optics: Any = None,
    volume: bool = False,
    flat: bool = False,
    std: Any = False,
    progress: Any = None,
    noise: NoiseHints | None = None,
    mask: ArrayLike | None = None,
    shared_blur: bool | None = None,
) -> Result:
    """Do what `sharpen` does, with what a file says of the image too. Those arguments are as in `deconvolve`."""
    kind, strength = one_of("kind", kind, KINDS), _checked_strength(strength)
    arrays = whole = checked_arrays(image, mask, None, channel_axis)
    *planes, rows, columns, _ = arrays.values.shape
    region, options = _checked_region(region, (rows, columns)), ANY_BLUR._replace(blur=blur, optics=optics, flat=flat)
    options = options.for_image(image, channel_axis)
    deep = (
        kind == "fluorescence" and not options.flat and planes[-1] >= FEWEST_PLANES and options.blur_axes not in (2, 4)
    )
    wishes = Wishes(strength=strength, region=region)
    request = sharpening_request(
        wishes, kind, options._replace(volume=volume or deep), noise, shared_blur, std, defects
    )
    if request.model.is_volume:
        require_volumes(arrays.values.shape)
    else:
        arrays = without_alpha(arrays)
    corners = region and [*(span.start for span in region), *(span.stop for span in region)]
    settings = request.as_settings() | {"mask": mask is not None, "noise_map": False}
    settings |= {"kind": kind, "strength": strength, "region": corners, "defects": request.repairs}
    result = solve_all(arrays, request, Runner(request.method, progress), settings, True)
    return with_axis(with_alpha(result, whole.values), arrays.channel_axis)


def sharpen(
    image: ArrayLike,
    *,
    strength: float = 1.0,
    region: tuple[slice, slice] | tuple[int, int, int, int] | None = None,
    kind: str = "auto",
    channel_axis: int | str | None = "auto",
    psf: ArrayLike | Sequence[ArrayLike] | None = None,
    optics: Mapping[str, Any] | None = None,
    defects: bool = True,
    std: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Result:
    """Sharpen an image as far as that is likely to help, and say how sure the result is.

    It chooses the kind of image, the blur, whether that varies, and the restorer. A sharp picture is left alone, and a
    noisy one is denoised.

    Parameters
    ----------
    image
        Real numbers in any units: rows × columns, with or without channels, or a stack of such pictures. NaN, infinite
        and masked values are missing data.
    strength
        The share of the change to keep, from 0, which gives the input, to 1.
    region
        Where to measure the blur: ``(top, left, bottom, right)``, or two slices such as ``np.s_[100:400, 200:500]``.
        The whole image is then restored under that one blur.
    kind
        ``"auto"``, ``"photo"``, ``"sky"`` or ``"fluorescence"``. The last restores a stack as a volume, z first.
    channel_axis
        ``"auto"`` takes a last axis of up to four elements for channels. None makes it a stack.
    psf
        The blur, if you know it: a 2-D kernel, a 3-D one for a volume, or a 4-D grid of kernels. It may be a raw
        picture of stars or beads, or a list of them.
    optics
        The microscope that took a plane or a z-stack, as in `deconvolve`.
    defects
        False replaces no pixel: hot pixels and the like keep their values.
    std
        Also give the standard deviation of each pixel's error.
    progress
        Called as ``progress(stage, done, total)``. An exception from it ends the call.

    Returns
    -------
    Result
        In the units of `image`. Read its ``verdict`` and ``confidence``.

    Raises
    ------
    InputError
        A `ValueError` that names what is wrong with the image or an option.

    Examples
    --------
    >>> import sapg_jax, skimage.data
    >>> sapg_jax.sharpen(skimage.data.camera()[64:256, 160:352]).verdict
    'left-alone'
    """
    if isinstance(psf, str) or callable(psf):
        raise InputError("psf must be an array: to name a family of blurs, use deconvolve")
    return sharpen_with(
        image,
        strength=strength,
        region=region,
        kind=kind,
        defects=defects,
        channel_axis=channel_axis,
        blur="auto" if psf is None else psf,
        optics=optics,
        std=std,
        progress=progress,
    )
