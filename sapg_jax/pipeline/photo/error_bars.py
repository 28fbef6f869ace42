"""Errors that the fitted model leaves out: the bias of its prior, and what a doubtful kernel does to the image."""

import numpy as np

from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.family import Run
from sapg_jax.pipeline.kernels import fwhm

EDGE_PLACE = 0.35
"""In pixels, the error in an edge's place. With it, nine in ten edge pixels of the training photographs were held."""
TRAINED_SPREAD = 0.03
"""The denoiser was trained with kernels whose size was off by this share, so its own error bars include that much."""
SOFTEST_SHARP = 1.7
"""In pixels, the widest FWHM that ``blur="auto"`` takes for a sharp picture's own."""


def alpha_errors(fit: Run) -> np.ndarray:
    """Give the standard errors of the blur's parameters, with the prior's bias."""
    return (
        fit.model.prior.error_scale * np.asarray(fit.estimate.standard_errors.alpha, float)[: len(fit.model.blur.names)]
    )


def fwhm_errors(fit: Run) -> np.ndarray:
    """Give the standard errors of the horizontal and the vertical FWHM, taking those of α to be independent."""
    family, found, errors = fit.model.blur, fit.estimate.parameters, alpha_errors(fit)

    def widths(step: np.ndarray) -> np.ndarray:
        alpha = found.alpha + np.pad(step, (0, len(found.alpha) - len(step)))
        alpha = np.clip(np.asarray(alpha), fit.box.lower.alpha, fit.box.upper.alpha).astype(found.alpha.dtype)
        kernel = fit.kernel if family.fwhm else np.asarray(compiled.kernel(fit.model, found._replace(alpha=alpha)))
        return np.array(fwhm(family, alpha, kernel))

    moves = [(widths(step) - widths(-step)) / 2 for step in np.diag(errors) if step.any()]
    return np.sqrt(np.sum(np.square(moves), axis=0)) if moves else np.zeros(2)


def blur_errors(fit: Run) -> tuple[np.ndarray, np.ndarray]:
    """Give the errors of α and of the FWHM, widened by the scene's own softness. One image cannot tell that from blur.

    The squares of their widths add, and the scene's may be anything that still passes for sharp.
    """
    errors, factor = fwhm_errors(fit), 1.0
    if errors.any():
        width = np.mean(fwhm(fit.model.blur, np.asarray(fit.estimate.parameters.alpha), fit.kernel))
        factor = np.hypot(1, SOFTEST_SHARP**2 / 3**0.5 / (2 * width) / errors.mean())
    return factor * alpha_errors(fit), factor * errors


def size_error(fit: Run) -> float:
    """Give the standard error of the blur's size, as a share of it."""
    if not (errors := fwhm_errors(fit)).any():
        return 0.0
    return float(errors.sum() / sum(fwhm(fit.model.blur, np.asarray(fit.estimate.parameters.alpha), fit.kernel)))


def with_edge_error(std: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Add the change in a restoration that misplacing its edges would make."""
    return np.hypot(std, EDGE_PLACE * np.hypot(*np.gradient(image)))


def with_kernel_error(
    std: np.ndarray, image: np.ndarray, kernel: np.ndarray, spread: float, noise: float
) -> np.ndarray:
    """Add the change in a restoration that an error of `spread` in the blur's relative size would make."""
    if spread <= TRAINED_SPREAD:
        return std
    offsets, padded = np.arange(len(kernel)) - len(kernel) // 2, np.pad(image, len(kernel), mode="symmetric")
    frequencies = 2 * np.pi * np.fft.fftfreq(len(padded)), 2 * np.pi * np.fft.rfftfreq(padded.shape[1])

    def transfer(scale: float) -> np.ndarray:
        down, across = (np.exp(-1j * scale * np.outer(axis, offsets)) for axis in frequencies)
        return down @ kernel @ across.T

    excess, fitted = (spread**2 - TRAINED_SPREAD**2) ** 0.5, transfer(1.0)
    # The frequencies that the restoration inverts are those where a scene with this mean gradient beats the noise.
    scene = np.mean(np.diff(image) ** 2) / (np.add.outer(*(axis**2 for axis in frequencies)) + 1e-9)
    inverse = np.conj(fitted) * scene / (np.abs(fitted) ** 2 * scene + noise)
    change = np.fft.irfft2(inverse * (transfer(1 + excess) - fitted) * np.fft.rfft2(padded), padded.shape)
    return np.hypot(std, change[len(kernel) : -len(kernel), len(kernel) : -len(kernel)])
