"""Give a result its verdict and its confidence. For `sharpen`, also blend it, and keep only the warnings to act on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapg_jax.pipeline.appraisal.blending import blend
from sapg_jax.pipeline.appraisal.rule import Forecast, fitted_rule, rule_for
from sapg_jax.pipeline.appraisal.signs import Signs, signs_of
from sapg_jax.pipeline.prepare.request import Wishes
from sapg_jax.result.result import Result
from sapg_jax.result.verdict import Verdict
from sapg_jax.result.warnings import Code, CodedWarning, code_of

VISIBLE, MOST_OF_THE_ERROR = 0.015, 3.0
"""Noise below this share of the picture's range, four grey levels of 255, is its grain and is left in it, unless
removing it gains so many decibels. A blur would otherwise take the credit for that, on a subject that is soft."""
SUREST = 0.999
"""No forecast is certain. Only an image that is its input has a confidence of 1."""
ABOUT_THE_INPUT: tuple[Code, ...] = ("kernel-too-wide", "odd-kernel", "mostly-missing")
"""The warnings that `sharpen` passes on, since they are about what the user gave. The rest are among the signs."""
FAULTS: tuple[Code, ...] = ("flux-changed", "invented-detail", "vague-blur", "inexact-kernel")
"""Any of these makes a measurement doubtful, whatever it gains, since its owner will publish what it shows."""
UNTOUCHED = 1.01e-4
"""The sign of the visible change is the logarithm of just under this when there is none."""


class Decision(NamedTuple):
    """The verdict, whether the image is changed at all, and the code of the warning if it is doubtful."""

    verdict: Verdict
    changed: bool
    doubt: Code | None


class Appraisal(NamedTuple):
    """What is expected of a restoration, and what `sharpen` would do with it. `noise` is the sign of that name."""

    forecast: Forecast
    decision: Decision
    noise: float = 0.0

    @property
    def worth(self) -> float:
        """Give the decibels that it is expected to gain."""
        return self.forecast.gain * self.decision.changed


def _unchanged(forecast: Forecast) -> Decision:
    is_sharp = forecast.blurred < 0.5
    return Decision("left-alone", False, None) if is_sharp else Decision("doubtful", False, "blur-not-found")


def decide(signs: Signs, forecast: Forecast, limit: float) -> Decision:
    """Decide on a result of `sharpen`, which is doubted if its probability of harm is above the `limit`."""
    if rule_for(signs) == "instruments":
        if signs.get("sky") and signs["visible change"] < math.log(UNTOUCHED) and not signs["outliers"]:
            return Decision("left-alone", False, None)
        for fault in FAULTS:
            if signs.get(f"warned {fault}"):
                return Decision("doubtful", True, fault)
    only_grain = signs["none blur"] and forecast.gain < MOST_OF_THE_ERROR
    if only_grain and signs["visible change"] + math.log(forecast.shares[0] + 1e-9) < math.log(VISIBLE):
        return _unchanged(forecast)
    if forecast.missed > 0.5:
        return Decision("doubtful", True, "blur-not-found")
    return Decision("doubtful", True, "doubtful") if forecast.harms > limit else Decision("restored", True, None)


def _advice(result: Result) -> str:
    """Say what could help an image of this kind."""
    if result.blur == "known":
        return "check that the kernel is this image's, at its pixel size"
    if result.kernel.ndim == 3:
        return "check the optics, or give a measured psf"
    if result.settings.get("prior") == "points":
        return "give a region with isolated stars, or the image of a star as the psf"
    if result.settings.get("prior") == "fluorescence":
        return "give the optics, or a picture of beads as the psf"
    if min(result.image.shape[:2]) < 128:
        return "use a larger part of the image, or give its psf"
    return "give a region with crisp edges and one depth, or the psf"


def _doubt(code: Code, result: Result) -> str:
    if code in FAULTS:
        return next(warning for warning in result.warnings if code_of(warning) == code)
    if code == "blur-not-found":
        text = "the image seems blurred, but its blur was not found. Unless the subject is soft by nature"
        return CodedWarning(code, f"{text}, {_advice(result)}")
    return CodedWarning(code, f"the result may be worse than the input: compare them, and {_advice(result)}")


def _as_restored(result: Result, appraisal: Appraisal) -> Result:
    """Judge a result of `deconvolve`, which stays as it is."""
    forecast, decision, _ = appraisal
    if result.blur == "none" and np.array_equal(result.image, result.observed, equal_nan=True):
        (verdict, _, doubt), confidence = _unchanged(forecast), 1.0
    else:
        doubt = "doubtful" if forecast.full_harms > 0.5 else None
        verdict, confidence = "doubtful" if doubt else "restored", min(forecast.full_helps, SUREST)
    if decision.doubt in FAULTS:
        verdict = "doubtful"
    warnings = result.warnings
    if doubt and not warnings:
        text = "the result may be worse than the input" if doubt == "doubtful" else "a blur may have been missed"
        warnings = [CodedWarning(doubt, f"{text}: compare them, or use sharpen, which weighs that risk")]
    return replace(result, verdict=verdict, confidence=confidence, warnings=warnings)


def _as_sharpened(result: Result, appraisal: Appraisal, wishes: Wishes) -> Result:
    """Blend a result of `sharpen`, in place."""
    (forecast, decision, _), image, std = appraisal, result.image, result.std
    full, notes = None if std is None else image.copy(), list(result.notes)
    if not (changed := decision.changed and wishes.strength > 0):
        np.copyto(image, result.observed, where=~np.isnan(image), casting="unsafe")
        notes = [note for note in notes if "NaN" in note or "left as they are" in note] + ["the image is unchanged"]
    elif forecast.shares.min() < 1:
        blend(result.observed, image, result.missing, forecast.shares)
        kept = ", ".join(f"{share:.0%}" for share in forecast.shares[:3])
        notes.append(f"of the fine, the middle and the coarse detail that was restored, {kept} was kept")
    if changed and wishes.strength < 1:
        np.copyto(
            image, wishes.strength * image + (1 - wishes.strength) * result.observed, where=np.isfinite(result.observed)
        )
    if std is not None and full is not None:
        std = np.hypot(std, image - full)
    warnings = [warning for warning in result.warnings if code_of(warning) in ABOUT_THE_INPUT]
    notes += [str(warning) for warning in result.warnings if code_of(warning) == "off-centre-kernel"]
    if wishes.strength == 0:
        return replace(result, verdict="left-alone", confidence=1.0, std=std, warnings=warnings, notes=notes)
    confidence = min(forecast.helps, SUREST) if changed else 1.0
    warnings = [_doubt(decision.doubt, result), *warnings] if decision.doubt else warnings
    return replace(result, verdict=decision.verdict, confidence=confidence, std=std, warnings=warnings, notes=notes)


def appraise(result: Result) -> Appraisal:
    """Judge the restoration of one picture or volume, whose channels are last."""
    rule = fitted_rule(rule_for(signs := signs_of(result)))
    (forecast,) = rule.forecasts([signs])
    return Appraisal(forecast, decide(signs, forecast, rule.doubt), signs["noise"])


def finished(result: Result, appraisal: Appraisal, wishes: Wishes | None) -> Result:
    """Give a result its verdict, and blend it if there are `wishes`."""
    return _as_restored(result, appraisal) if wishes is None else _as_sharpened(result, appraisal, wishes)
