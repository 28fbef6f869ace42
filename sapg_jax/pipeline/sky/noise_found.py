"""Say what noise a sky has, from what its restoration leaves over."""

import numpy as np

from sapg_jax.pipeline.prepare.defects import Defects
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.sky.fit import SkyFit, as_wanted
from sapg_jax.pipeline.sky.recognise import windows
from sapg_jax.result.noise import NoiseEstimate
from sapg_jax.sky.planes import spread

CORRELATED = 0.25
"""Faint sources alone correlate neighbours by less than this. Resampling and stacking correlate them by more."""
CLIP = 4.0
"""Residuals count for no more than this many standard deviations."""


def _background(picture: Picture, residual: np.ndarray, part: tuple[slice, slice]) -> np.ndarray:
    """Give the residual of a window where its model is darkest, and NaN elsewhere."""
    left = residual[part].astype(float)
    model = (picture.values[part] - left).sum(axis=2, keepdims=True)
    known = model[np.isfinite(model)]
    return np.where(model <= np.median(known), left, np.nan) if known.size else left


def describe_noise(
    picture: Picture, residual: np.ndarray, fit: SkyFit, defects: Defects, request: Request
) -> tuple[float, NoiseEstimate]:
    """Give the variance of the background's noise, and the record of its kind."""
    hints, parts = (
        request.noise,
        np.array([_background(picture, residual, part) for part in windows(*residual.shape[:2])]),
    )
    levels = np.array([spread(channel) for channel in np.moveaxis(parts, -1, 0)])
    sigma2, found, kinds = fit.sigma2, {}, []
    if fit.held_noise is None and picture.noise_map is None and levels.any():
        sigma2 = as_wanted("sigma2", float(np.mean(levels**2)), request.model)
    scaled = np.nan_to_num(parts[..., levels > 0] / levels[levels > 0]).clip(-CLIP, CLIP)
    across, down = (float(np.sum(scaled * np.roll(scaled, 1, axis)) / (np.sum(scaled**2) or 1)) for axis in (2, 1))
    if hints.name == "auto" and max(across, down) > CORRELATED:
        found["correlation"], kinds = (across, down), ["coloured"]
    if gain := fit.star_noise.gain:
        # Photon noise is a line through the background's own level and variance.
        read_noise = hints.saved.read_noise if hints.saved else hints.read_noise
        read_noise = float(min(read_noise or max(sigma2 - gain * max(fit.level, 0), 0) ** 0.5, sigma2**0.5))
        found |= {"gain": gain, "read_noise": read_noise, "offset": fit.level - (sigma2 - read_noise**2) / gain}
        kinds.append("photon")
    kinds += ["banding"] * any(defects.banding)
    return sigma2, NoiseEstimate(
        kinds=(*kinds,) or ("white",), banding=defects.banding, outliers=defects.outliers, **found
    )
