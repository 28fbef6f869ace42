"""How far a kernel may be from the blur that the picture had, as its periodogram shows it.

The error is described as one of size: the true blur is taken to be the kernel magnified by an uncertain factor.
That fills in the zeros of the kernel's spectrum, where a restoration would otherwise amplify the most.
"""

from dataclasses import replace

import numpy as np

from sapg_jax.pipeline.fitting.colour import decisive, dither_for, sample_power
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.pipeline.fitting.spectrum import fit_parts, transfer
from sapg_jax.pipeline.kernels import known_family
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.result.doubts import Doubt

NODES = np.array([-1.3, -0.4, 0.4, 1.3])
"""Four equally likely values that stand for a standard normal."""
SPREADS = (0.03, 0.06, 0.12, 0.24)
"""The standard deviations of the logarithm of the size that are tried."""
FIRST_SIZES, SIZES = (0.6, 0.35), np.geomspace(0.15, 0.9, 20)
TOO_WIDE = 0.75
"""A given kernel is too wide if the picture fits it far better at no more than this share of its size."""
DEBUG = {}


def _dithered_power(sample: Sample, wanted: ModelRequest) -> np.ndarray:
    power = sample_power(sample, wanted)
    return power if sample.dither else power + dither_for(power)


def no_wider_than_blur(sample: Sample, wanted: ModelRequest) -> ModelRequest:
    """Shrink a given kernel, with a warning, if the picture has detail that it would have wiped out."""
    if (kernel := wanted.kernel) is None or len(kernel) == 1:
        return wanted
    power = _dithered_power(sample, wanted)

    def score(size: float) -> float:
        return fit_parts(power, np.abs(transfer(kernel, len(power), size)) ** 2).score * sample.regions.size

    needed = score(1.0) + decisive(sample)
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
    remarks = (*wanted.remarks, Doubt("kernel-too-wide", text))
    return replace(wanted, kernel=narrow, families=(known_family(narrow),), remarks=remarks)


def error_power(kernel: np.ndarray, sample: Sample, wanted: ModelRequest, cells: int) -> np.ndarray:
    """Give the spectrum of what the kernel's error adds to the sample, as a share of the scene's; and the scene's."""
    power = _dithered_power(sample, wanted)

    def variants(spread: float, count: int) -> np.ndarray:
        return np.array([transfer(kernel, count, size) for size in np.exp(spread * NODES)])

    fits = {0.0: fit_parts(power, np.abs(transfer(kernel, len(power))) ** 2)}
    for spread in SPREADS:
        fits[spread] = fit_parts(power, np.mean(np.abs(variants(spread, len(power))) ** 2, axis=0), fits[0.0])
    spread = max(fits, key=lambda spread: fits[spread].score)
    DEBUG.update(spread=spread, lead=(fits[spread].score - fits[0.0].score) * sample.regions.size / decisive(sample))
    if "force" in DEBUG:
        return DEBUG["force"](fits, spread, variants, transfer(kernel, cells), cells)
    if (fits[spread].score - fits[0.0].score) * sample.regions.size < decisive(sample) / 2:
        spread = 0.0
    return np.mean(np.abs(variants(spread, cells) - transfer(kernel, cells)) ** 2, axis=0) * fits[spread].scene(cells)
