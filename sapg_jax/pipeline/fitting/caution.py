"""A second, cautious fit for a blur whose width the image leaves open."""

from dataclasses import replace

import numpy as np

from sapg_jax.model.blurs.builtin import DISC, ELLIPTICAL, GAUSSIAN, MOTION
from sapg_jax.model.priors.filter import SHRINKAGE
from sapg_jax.pipeline.fitting.family import refine
from sapg_jax.pipeline.fitting.patch import Patch
from sapg_jax.pipeline.fitting.selection import Choice
from sapg_jax.pipeline.kernels import SHARP_PEAK, rim
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.runner import Runner
from sapg_jax.result.warnings import CodedWarning

FROM_PRIOR, LEVERAGE = 0.3, 0.7
"""A blur is confounded with the scene when this share of what is known about the scene's slope comes from its
prior, and when the logarithm of the blur's width moves this fast with that slope."""
FADED = 0.05
"""A kernel whose rim is above this share of its peak has zeros in its spectrum, which pin it."""
CAUTIOUS_SLOPE = 0.4
"""That of a rather smooth photograph. Too little sharpening forgoes a decibel or two; too much can lose twenty."""
PINNED_BY_SHAPE = (GAUSSIAN, ELLIPTICAL, DISC, MOTION)
"""No power law mimics these. Only loud noise leaves their width open, and the cautious fit then restores well."""


def with_caution(choice: Choice, patch: Patch, wanted: ModelRequest, runner: Runner) -> Choice:
    """Where the data cannot tell a wider blur from a smoother scene, take the smoother scene."""
    fit = choice.fit
    found, errors = fit.estimate.parameters, fit.estimate.standard_errors
    if (
        not (np.any(fit.model.split_beta(errors)[0][:1] > 0) and np.any(errors.alpha[:1] > 0))
        or rim(fit.kernel) > FADED
    ):
        return choice
    from_prior = errors.beta[0] ** 2 * SHRINKAGE[0] * patch.fitted_pixels(fit.model.support)
    if from_prior < FROM_PRIOR or errors.alpha[0] < LEVERAGE * errors.beta[0] * abs(found.alpha[0]):
        return choice
    if found.beta[0] < CAUTIOUS_SLOPE:
        limits = np.full((2, len(found.beta)), np.nan)
        limits[0, 0] = CAUTIOUS_SLOPE
        fit = refine(fit.model, found, patch, replace(wanted, bounds=wanted.bounds | {"beta": limits}), runner)
    doubt = "this blur is hard to tell from the scene's own smoothness, so it may be tens of percent wider than found"
    choice = choice._replace(fit=fit._replace(abrupt=choice.fit.abrupt))
    if fit.kernel.max() >= SHARP_PEAK:
        return choice
    if fit.model.blur in PINNED_BY_SHAPE:
        return choice._replace(notes=[*choice.notes, doubt])
    return choice._replace(warnings=[*choice.warnings, CodedWarning("blur-or-scene", doubt)])
