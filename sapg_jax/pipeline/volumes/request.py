"""Tell whether a call is for volumes, and check the options that mean something else there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.volume import known
from sapg_jax.model.fourier import Shape
from sapg_jax.model.priors.fluorescence import FLUORESCENCE
from sapg_jax.pipeline.layouts.volume import sample_shape
from sapg_jax.pipeline.prepare.arguments import checked_request, odd_support
from sapg_jax.pipeline.prepare.request import Request, Unnamed
from sapg_jax.pipeline.volumes.blurs import MICROSCOPES, Blur, gaussian_blur, of_channel
from sapg_jax.pipeline.volumes.kernel import fitted_kernel, measured_kernel
from sapg_jax.pipeline.volumes.optics import SIZES, checked_optics, require_optics

ALLOWED = {
    "prior": ("auto", "adaptive", FLUORESCENCE.name),
    "method": ("fast",),
    "restorer": ("auto", "map"),
    "linear_light": (False, "auto"),
    "varying": (False,),
}
"""The values of other options that a volume can go with. It has one prior, which is also its default."""
NARROWEST_SUPPORT = 5
ASSUMED = {
    "widefield": "the microscope was taken for a widefield one: if it is not, name the blur 'confocal' (--blur)",
    "confocal": "the microscope was taken for a confocal one, since its optics have a pinhole",
    "gaussian": "without optics the blur is a Gaussian, with no haze: give --na, --wavelength, --index and --voxel",
}
"""The note on each blur that is chosen for the user."""


@dataclass(frozen=True, kw_only=True, eq=False)
class VolumeRequest:
    """What is asked of one volume: the usual options, its blur, and the ratio of θ's two weights if that is held."""

    common: Request
    blur: Blur
    axial_weight: float | None
    remarks: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Volumes:
    """A call for volumes, as far as it can be checked without the image."""

    given: Mapping[str, Any]
    blur: str
    optics: dict[str, Any]
    kernel: np.ndarray | None
    remarks: tuple[str, ...]

    def request(self, shape: Shape, channel: int, channels: int) -> VolumeRequest:
        """Give the request for one channel of volumes of this shape."""
        given, support, notes = self.given, odd_support(self.given["support"]), []
        if self.kernel is not None:
            kernel, notes = fitted_kernel(self.kernel, shape, support)
            blur = Blur(known(kernel.shape), kernel.shape, kernel.ravel())
        elif self.blur in MICROSCOPES:
            blur = MICROSCOPES[self.blur](of_channel(self.optics, channel, channels), sample_shape(shape), support)
        else:
            blur = gaussian_blur(sample_shape(shape), support)
        common = checked_request({**given, "blur": blur.family, "prior": "tv", "beta": None})
        if "sigma2" in common.model.start | common.model.bounds:
            raise InputError(
                "a volume's noise is measured, not iterated: sigma2 can be fixed, but has no start or bounds"
            )
        return VolumeRequest(common=common, blur=blur, axial_weight=_beta(given), remarks=(*self.remarks, *notes))


def _beta(given: Mapping[str, Any]) -> float | None:
    if given["beta"] is None:
        return None
    beta = np.ravel(given["beta"])
    if given["theta"] is None or beta.dtype.kind not in "uif" or beta.shape != (1,) or not 0 < beta[0] < np.inf:
        raise InputError("a volume's beta is one positive number, the weight across planes over theta, and needs theta")
    return float(beta[0])


def _dimensions(blur: Any) -> int:
    try:
        return np.ndim(blur)
    except ValueError:
        return 0


def is_for_volumes(given: Mapping[str, Any]) -> bool:
    """Tell whether the call asks for volumes, or implies them by its optics or its blur."""
    if not isinstance(given["volume"], bool | np.bool_):
        raise InputError(f"volume must be True or False, not {given['volume']!r}")
    blur = given["blur"]
    named = isinstance(blur, str) and blur in MICROSCOPES
    return bool(given["volume"] or given["optics"] is not None or named or _dimensions(blur) == 3)


def checked_volumes(given: Mapping[str, Any]) -> Volumes:
    """Check the blur and the optics, and refuse the options that are only for pictures."""
    for name, allowed in ALLOWED.items():
        if name in given and not (isinstance(given[name], str | bool | np.bool_) and given[name] in allowed):
            value = getattr(given[name], "name", given[name])
            raise InputError(f"{name} {value!r} is for pictures: it cannot go with a volume")
    if (odd_support(given["support"]) or NARROWEST_SUPPORT) < NARROWEST_SUPPORT:
        raise InputError(f"a volume's support must be at least {NARROWEST_SUPPORT} pixels")
    blur, optics, kernel, remarks = given["blur"], checked_optics(given["optics"]), None, []
    if _dimensions(blur) == 3:
        blur, (kernel, remarks) = "known", measured_kernel(blur, optics)
    elif not isinstance(blur, str) or blur not in ("auto", "gaussian", *MICROSCOPES):
        found = f"a {np.ndim(blur)}-D kernel" if isinstance(blur, np.ndarray) else repr(getattr(blur, "name", blur))
        raise InputError(f"a volume's blur must be gaussian, {', '.join(MICROSCOPES)} or a 3-D kernel, not {found}")
    elif blur == "auto" or isinstance(blur, Unnamed):
        blur = "confocal" if "pinhole" in optics else "widefield" if set(optics) - set(SIZES) else "gaussian"
        remarks = [ASSUMED[blur]]
    if "psf_voxel" in optics and kernel is None:
        raise InputError("psf_voxel (--psf-voxel) is the voxel of a 3-D kernel, and none was given")
    if blur in MICROSCOPES:
        require_optics(optics, blur)
    return Volumes(given=given, blur=blur, optics=optics, kernel=kernel, remarks=tuple(remarks))
