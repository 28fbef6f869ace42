"""How far a kernel may be from the blur that the picture had, as its periodogram shows it.

The error is described as one of size: the true blur is taken to be the kernel magnified by an uncertain factor.
That fills in the zeros of the kernel's spectrum, where a restoration would otherwise amplify the most.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.fitting.noise_spectrum import decisive, dither_for, patch_power
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.spectrum import fit_spectra, transfer
from sapg_jax.pipeline.kernels import known_family
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.result.warnings import CodedWarning

NODES = np.array([-1.3, -0.4, 0.4, 1.3])
"""Four equally likely values that stand for a standard normal."""
SPREADS = (0.03, 0.06, 0.09, 0.13, 0.18, 0.25)
"""The standard deviations of the logarithm of the size that are tried."""
FIRST_SIZES, SIZES = (0.6, 0.35), np.geomspace(0.15, 0.9, 20)
TOO_WIDE = 0.75
"""A given kernel is too wide if the picture fits it far better at no more than this share of its size."""
BELIEVED = 0.5
"""The share of the error's power that is allowed for. It lies along a few edges, and all of it would blur the rest."""


class KernelError(NamedTuple):
    """The relative uncertainty of the blur's size, and the spectrum of what that adds to the data."""

    spread: float
    power: np.ndarray


def _dithered_power(patch: Patch, wanted: ModelRequest) -> np.ndarray:
    power = patch_power(patch, wanted)
    return power if patch.dither else power + dither_for(power)


def no_wider_than_blur(patch: Patch, wanted: ModelRequest) -> ModelRequest:
    """Shrink a given kernel, with a warning, if the picture has detail that it would have wiped out."""
    if (kernel := wanted.kernel) is None or len(kernel) == 1 or wanted.field is not None:
        return wanted
    power = _dithered_power(patch, wanted)

    def score(size: float) -> float:
        return fit_spectra(power, np.abs(transfer(kernel, len(power), size)) ** 2).score * patch.regions.size

    needed = score(1.0) + decisive(patch)
    if max(map(score, FIRST_SIZES)) < needed or (size := max(SIZES, key=score)) > TOO_WIDE:
        return wanted
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    shrink = np.sinc(offsets[:, None] - size * offsets)
    narrow = np.maximum(shrink @ kernel @ shrink.T, 0)
    narrow /= narrow.sum()
    text = (
        f"the image has detail that a blur as wide as this kernel would have wiped out, so the kernel was shrunk to "
        f"{size:.0%} of its size: check that it was measured at the image's pixel size"
    )
    remarks = (*wanted.remarks, CodedWarning("kernel-too-wide", text))
    return replace(wanted, kernel=narrow, families=(known_family(narrow),), remarks=remarks)


def kernel_error(kernel: np.ndarray, patch: Patch, wanted: ModelRequest, cells: int) -> KernelError:
    """Find the spread of sizes under which the patch is the most likely. It is zero unless that is clearly so."""
    power = _dithered_power(patch, wanted)

    def variants(spread: float, count: int) -> np.ndarray:
        return np.array([transfer(kernel, count, size) for size in np.exp(spread * NODES)])

    fits = {0.0: fit_spectra(power, np.abs(transfer(kernel, len(power))) ** 2)}
    for spread in SPREADS:
        fits[spread] = fit_spectra(power, np.mean(np.abs(variants(spread, len(power))) ** 2, axis=0), fits[0.0])
    spread = max(fits, key=lambda spread: fits[spread].score)
    if (fits[spread].score - fits[0.0].score) * patch.regions.size < decisive(patch) / 2:
        spread = 0.0
    error = np.mean(np.abs(variants(spread, cells) - transfer(kernel, cells)) ** 2, axis=0)
    return KernelError(spread, BELIEVED * error * fits[spread].scene(cells))
