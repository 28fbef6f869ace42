"""Blurred pictures under each kind of noise that is not white."""

import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from experiments.simulated.robustness import blurs

SIDE = 256
"""Every case has this shape, so that all share compiled code."""
MARGIN = 24
"""Cases keep this far inside the picture, where the blur depends on no pixel outside it."""
WIDTHS, BSNRS = (3.0, 8.0), (30.0, 40.0)
CORRELATION_LENGTH = 0.7
"""The σ of the Gaussian that smooths correlated noise. Neighbours then have a correlation of about 0.6."""
HOT_SHARE = 0.002


class Case(NamedTuple):
    """An observation and its truth. `kernel` and `fwhm` include any resampling; only `scored` pixels count."""

    observed: np.ndarray
    sharp: np.ndarray
    kernel: np.ndarray
    fwhm: float
    scored: np.ndarray


Condition = Callable[[Case, float, np.random.Generator], Case]
"""Adds noise to a noiseless case, given the standard deviation that white noise would have."""


def white(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    return case._replace(observed=generator.normal(case.observed, sigma))


def correlated(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    noise = ndimage.gaussian_filter(generator.standard_normal(case.observed.shape), CORRELATION_LENGTH, mode="wrap")
    return case._replace(observed=case.observed + sigma * noise / noise.std())


def shift(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    observed = blurs.shifted(white(case, sigma, generator).observed, order=1)
    return case._replace(observed=observed, sharp=blurs.shifted(case.sharp, 3), kernel=blurs.after_shift(case.kernel))


def enlargement(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    """Record the scene on half as many pixels a side, with their noise, and enlarge that."""
    observed = blurs.enlarged(generator.normal(blurs.binned(case.observed), sigma))
    return case._replace(observed=observed, kernel=blurs.after_enlargement(case.kernel))


def banding(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    """Offset each row by as much as the noise of a pixel."""
    rows = generator.normal(0, sigma, (len(case.observed), 1))
    return case._replace(observed=white(case, sigma, generator).observed + rows)


def with_hot_pixels(case: Case, generator: np.random.Generator) -> Case:
    """Raise scattered pixels by 0.3 to 3 times the image's range. Mending them earns no gain: they are not scored."""
    hot = generator.random(case.observed.shape) < HOT_SHARE
    excess = np.ptp(case.observed) * generator.uniform(0.3, 3, hot.shape)
    return case._replace(observed=case.observed + hot * excess, scored=case.scored & ~hot)


def hot_pixels(case: Case, sigma: float, generator: np.random.Generator) -> Case:
    return with_hot_pixels(white(case, sigma, generator), generator)


def jpeg(quality: int, case: Case, sigma: float, generator: np.random.Generator) -> Case:
    """Compress a case whose values run from 0 to 255, and decode it again."""
    pixels = np.clip(np.rint(white(case, sigma, generator).observed), 0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(content := io.BytesIO(), "JPEG", quality=quality)
    with Image.open(content) as picture:
        return case._replace(observed=np.asarray(picture, float))


def poisson(peak: float, case: Case, sigma: float, generator: np.random.Generator) -> Case:
    """Count photons, of which the brightest blurred pixel expects `peak`. There is no other noise."""
    scale = peak / case.observed.max()
    counts = generator.poisson(scale * np.maximum(case.observed, 0))
    return case._replace(observed=counts.astype(float), sharp=scale * case.sharp)


MEASURED: dict[str, Condition] = {
    "correlated": correlated,
    "shift": shift,
    "enlarged": enlargement,
    "banding": banding,
    "hot-pixels": hot_pixels,
    **{f"jpeg-{quality}": partial(jpeg, quality) for quality in (95, 90, 75)},
    **{f"poisson-{peak}": partial(poisson, peak) for peak in (30, 300)},
}
"""The ten conditions of the table."""
CONDITIONS: dict[str, Condition] = MEASURED | {"white": white, "poisson-3": partial(poisson, 3)}


def observe(sharp: np.ndarray, family: str, width: float, condition: str, generator: np.random.Generator) -> Case:
    """Blur a square of a picture, at a random position and BSNR, and add a condition's noise."""
    kernel = blurs.kernel_of(family, width)
    top, left = (generator.integers(side - SIDE - 2 * MARGIN + 1) for side in sharp.shape)
    around = np.asarray(sharp[top : top + SIDE + 2 * MARGIN, left : left + SIDE + 2 * MARGIN], float)
    inside = (slice(MARGIN, -MARGIN),) * 2
    blurred = signal.fftconvolve(around, kernel, mode="same")[inside]
    sigma = float(blurred.std() * 10 ** (-generator.uniform(*BSNRS) / 20))
    clean = Case(blurred, around[inside], kernel, width, np.ones(blurred.shape, bool))
    case = CONDITIONS[condition](clean, sigma, generator)
    return case._replace(
        observed=case.observed.astype(np.float32),
        kernel=blurs.trimmed(case.kernel),
        fwhm=blurs.effective_fwhm(family, width, case.kernel),
    )


def noise_case(sharp: np.ndarray, family: str, condition: str, seed: int) -> Case:
    """Make a case from a grey picture of 304² or more, from 0 to 255.

    A seed gives the same position, width and BSNR under every one of `CONDITIONS`.
    """
    generator = np.random.default_rng(seed)
    return observe(sharp, family, generator.uniform(*WIDTHS), condition, generator)
