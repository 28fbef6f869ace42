"""The noise that a restoration allows for: the fit's, and errors that the fit cannot see."""

import numpy as np
from scipy import ndimage

from sapg_jax.model.noise.tabulated import CELLS, GRID
from sapg_jax.pipeline.fitting.colour import noise_power
from sapg_jax.pipeline.fitting.kernel_error import error_power
from sapg_jax.pipeline.fitting.picture import PictureFit
from sapg_jax.pipeline.prepare.compression import BLOCK, Compression, error_variances
from sapg_jax.pipeline.prepare.light import srgb_slope
from sapg_jax.pipeline.prepare.picture import Picture

NEGLIGIBLE = 0.05
"""An allowance that raises the noise by less than this share, at every frequency, is left out."""
DEBUG = {"jpeg": 1.0}


def _compression_power(picture: Picture, fit: PictureFit, compression: Compression) -> np.ndarray:
    """Give the spectrum of JPEG's error in the leading component, in the picture's units."""
    places = np.meshgrid(*(np.abs(axis) * BLOCK / np.pi for axis in GRID), indexing="ij")
    variances = np.log(error_variances(picture.values, compression))
    power = np.exp(ndimage.map_coordinates(variances, places, order=1, mode="nearest"))
    if fit.units.white is not None:
        power *= np.median(srgb_slope(picture.values[::BLOCK, ::BLOCK], fit.units.white)) ** 2
    return power * fit.units.axes[:, fit.units.active[0]].sum() ** 2 * DEBUG["jpeg"]


def allowances(picture: Picture, fit: PictureFit) -> dict[int, np.ndarray]:
    """Give the spectrum of the noise to restore each component under, if it is not the white noise of its fit.

    The spectra are on `GRID`, in working units. Quantisation takes away as much power as it adds, so a periodogram
    does not show its error, which is added here from the table of steps.
    """
    lead, wanted, kernel = fit.lead, fit.wanted, fit.choice.fit.kernel.astype(float)
    spectra = {k: noise_power(each.model, each.estimate.parameters, CELLS) for k, each in fit.fits.items()}
    floor = spectra[fit.units.active[0]] * lead.scale**2 * fit.units.shares_brightness()
    if fit.compression is not None:
        floor = np.maximum(floor, _compression_power(picture, fit, fit.compression))
    allowed = {}
    for index, sample in fit.samples.items():
        power = np.maximum(spectra[index], floor / sample.scale**2)
        if (sample.noise.terms or wanted.holds_blur) and not sample.scene.compact:
            power = power + error_power(kernel, sample, wanted, CELLS)
        if sample.noise.terms or np.max(power / spectra[index]) > 1 + NEGLIGIBLE:
            allowed[index] = power
    return allowed
