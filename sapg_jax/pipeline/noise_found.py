"""Say what noise was found, as a record and in notes."""

from dataclasses import replace

import numpy as np

from sapg_jax.model.noise.tabulated import CELLS, GRID
from sapg_jax.pipeline.fitting.colour import own_noise
from sapg_jax.pipeline.fitting.picture import PictureFit
from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.result.noise import NoiseEstimate


def correlation(power: np.ndarray) -> tuple[float, float]:
    """Give the correlation between horizontal neighbours, and between vertical ones, for a spectrum on `GRID`."""
    across, down = power.sum(axis=0) @ np.cos(GRID.columns), power.sum(axis=1) @ np.cos(GRID.rows)
    return float(across / power.sum()), float(down / power.sum())


def describe_noise(fit: PictureFit, defects: Defects) -> tuple[NoiseEstimate, list[str]]:
    """Give the record of the leading component's noise, and a note for each way in which it is not white."""
    model, parameters, lead = fit.choice.fit.model, fit.choice.fit.estimate.parameters, fit.units.active[0]
    noise, notes = NoiseEstimate(banding=defects.banding, outliers=defects.outliers), {}
    power = own_noise(model, parameters, fit.lead.dither, CELLS)
    if model.noise.terms:
        across, down = correlation(power)
        noise = replace(noise, correlation=(across, down), colour=tuple(model.split_beta(parameters)[1].tolist()))
        notes["coloured"] = (
            f"the noise is not white, as after resampling, denoising or compression: its correlation between "
            f"neighbours is {across:.2f} across and {down:.2f} down"
        )
    if defects.compression:
        noise = replace(noise, jpeg_quality=defects.compression.quality)
        was = "was allowed for" if lead in fit.allowances else "was not added to the noise"
        notes["jpeg"] = f"the error of JPEG compression, at a quality of about {noise.jpeg_quality}, {was}"
    if photons := fit.units.photons:
        noise = replace(noise, gain=photons.gain, offset=photons.offset, read_noise=photons.read_noise)
        notes["photon"] = f"the noise grows with brightness, as that of photons does: one is worth {photons.gain:.3g}"
    if lead in fit.allowances:
        added = float(np.mean(fit.allowances[lead] - power))
        noise = replace(noise, kernel_error=max(added, 0.0) / fit.variance(lead))
    kinds = (*notes, *["banding"] * any(defects.banding))
    return replace(noise, kinds=kinds or ("white",)), [*notes.values()]
