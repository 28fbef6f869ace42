"""Reasons to doubt a fit, in plain words."""

from collections.abc import Iterator

import numpy as np

from sapg_jax.model.blurs.optics import ZERNIKE
from sapg_jax.pipeline.fitting.family import Fit
from sapg_jax.pipeline.fitting.patterns import is_periodic
from sapg_jax.pipeline.fitting.picture import PictureFit
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.pipeline.kernels import CUT_OFF_RIM, SHARP_PEAK, centroid, rim
from sapg_jax.pipeline.noise_found import correlation
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.prepare.request import ModelRequest
from sapg_jax.pipeline.restoration import Restored
from sapg_jax.result.doubts import Doubt

NEAR_BOUND = 0.005
"""Within this share of a limit, an average of projected iterates is as good as on it."""
VAGUE = 0.15
"""A size whose standard error is above this share of it has hardly been measured."""
FLAT_SLOPE = -0.2
MOSTLY_MISSING = 0.3
SATURATED_SOURCES = 0.005
"""Sources cover little of a sky. If this share of its pixels is saturated, so are all but the faintest of them."""
MUCH_RINGING = 0.25
"""Ringing in less of the image than this comes from a local fault, and the rest of the result is sound."""
STRIP = 256
"""The rows that are counted at once, so that no mask of a large picture is copied."""
RESIDUAL_SAMPLE = 1024
LOUD_RESIDUAL = 1.5
PATTERNED_RESIDUAL = 0.3
"""Limits on the residual's variance over the noise's, and on its correlation between neighbours."""


def _on_bounds(fit: Fit, sample: Sample, wanted: ModelRequest) -> tuple[list[Doubt], list[str]]:
    warnings, notes = [], []
    family = fit.model.blur
    for field, names in (("alpha", family.names), ("sigma2", ["sigma2"]), ("theta", None)):
        values, lower, upper = (np.ravel(getattr(part, field)) for part in (fit.estimate.parameters, *fit.box))
        for k, name in enumerate(["theta"] * len(values) if names is None else names):
            for side, limit in (("lower", lower[k]), ("upper", upper[k])):
                slack = NEAR_BOUND * (abs(limit) or upper[k] - lower[k])
                if lower[k] == upper[k] or abs(values[k] - limit) > slack:
                    continue
                if name == "sigma2" and np.isclose(limit, sample.noise_floor) and name not in wanted.bounds:
                    notes.append(
                        "the image shows no noise beyond its rounding, which was taken as the noise level; "
                        "if it was denoised or compressed, the blur may be wider than found"
                    )
                else:
                    text = f"{name} ended on its {side} bound, so the best fit may lie beyond it"
                    warnings.append(Doubt("on-bound", f"{text}: widen the bounds to see"))
    return warnings, notes


def _about_kernel(fit: Fit, wanted: ModelRequest) -> Iterator[Doubt]:
    family = fit.model.blur
    if family is ZERNIKE and "alpha" not in wanted.start | wanted.fixed | wanted.bounds:
        text = "the search does not find coma: if there may be some, give its rough value and sign as a start"
        yield Doubt("coma-not-searched", text)
    if family.estimated and not (fit.abrupt or wanted.support or family.support) and rim(fit.kernel) >= CUT_OFF_RIM:
        yield Doubt(
            "kernel-cut-off",
            f"the kernel is cut off by its support of {fit.model.support} pixels, the widest that is chosen for "
            "an image of this size: give a larger support, or a larger image",
        )
    if not family.estimated and np.hypot(*centroid(fit.kernel)) > 0.5:
        right, down = centroid(fit.kernel)
        yield Doubt(
            "off-centre-kernel",
            f"the kernel's centroid is {right:+.1f} px right of and {down:+.1f} px below its middle pixel, so the "
            "result is shifted the other way: centre the kernel if that is not intended",
        )


def _about_width(fit: Fit) -> Iterator[Doubt]:
    family, found, errors = fit.model.blur, fit.estimate.parameters, fit.estimate.standard_errors
    if not np.any(errors.alpha > 0):
        return
    if fit.kernel.max() >= SHARP_PEAK:
        text = "the blur found is no wider than a sharp picture's own, so removing it may over-sharpen"
        yield Doubt("nearly-sharp", text)
    elif family.is_logarithmic(fit.model.support)[0] and (share := float(errors.alpha[0] / found.alpha[0])) > VAGUE:
        text = f"the image says little about the blur: {family.names[0]} is uncertain by {share:.0%}"
        yield Doubt("vague-blur", text)
    if np.any(fit.model.split_beta(found)[0][:1] < FLAT_SLOPE):
        text = "the restored scene has more fine detail than natural images do, so it may be over-sharpened"
        yield Doubt("over-sharpened", text)


def about_fit(whole: PictureFit) -> tuple[list[Doubt], list[str]]:
    """Give the warnings and the notes that the estimates call for."""
    fit, sample, wanted = whole.choice.fit, whole.lead, whole.wanted
    warnings, notes = _on_bounds(fit, sample, wanted)
    warnings += [remark for remark in wanted.remarks if isinstance(remark, Doubt)]
    notes += [remark for remark in wanted.remarks if not isinstance(remark, Doubt)]
    if not whole.converged:
        cause = f"the estimates were still moving after {fit.estimate.iterations} iterations"
        if fit.estimate.converged:
            cause = "the blur settled, but the noise or the weight of a colour component did not"
        warnings.insert(0, Doubt("not-converged", f"not converged: {cause}"))
    if fit.abrupt:
        notes.append(f"the image shows that the blur ends abruptly, so the support is {fit.model.support} pixels")
    warnings += [*_about_kernel(fit, wanted), *_about_width(fit)]
    if not wanted.holds_blur and fit.model.blur.estimated and is_periodic(sample):
        text = "the image is mostly one repeating pattern, which can pass for a blur: give a measured kernel if you can"
        warnings.append(Doubt("periodic-scene", text))
    unchanged = ["no blur was found, so the image is unchanged"] * whole.found_sharp
    # A wrong family is the cause of the other warnings, so it is read first.
    warnings = sorted(warnings + whole.choice.warnings, key=lambda doubt: doubt.code != "wrong-family")
    return warnings, whole.choice.notes + unchanged + notes


def about_pixels(picture: Picture, compact: bool) -> tuple[list[Doubt], list[str]]:
    """Say how many pixels were left out."""
    absent = left_out = 0
    for row in range(0, len(picture.missing), STRIP):
        part = picture.crop(np.s_[row : row + STRIP])
        absent += np.count_nonzero(part.missing & ~part.kept & ~part.repaired)
        left_out += np.count_nonzero(part.missing & ~part.kept | part.saturated)
    notes = [f"{absent} NaN, infinite or masked values were left out, and are NaN in the result"] * bool(absent)
    share = float(left_out / picture.missing.size)
    if compact and picture.saturated.mean() > SATURATED_SOURCES:
        return [Doubt("mostly-missing", "most of the sources' light is saturated, so the estimates are rough")], notes
    doubt = Doubt("mostly-missing", f"{share:.0%} of the image is missing, so the estimates are rough")
    return [doubt] * (share > MOSTLY_MISSING), notes


def about_residual(restored: Restored, picture: Picture, fit: PictureFit, boundary: str) -> list[Doubt]:
    """Check that what the restoration leaves over looks like the noise that was estimated."""
    steps = [-(-side // RESIDUAL_SAMPLE) for side in restored.residual.shape[:2]]
    noise, expected, limit = np.sqrt(fit.sigma2), 0.0, fit.lead.scene.residual_limit
    if (allowed := fit.allowances.get(lead := fit.units.active[0])) is not None:
        noise, expected = noise * max(allowed.mean() / fit.variance(lead), 1) ** 0.5, max(*correlation(allowed), 0)

    def scaled(down: int, across: int) -> np.ndarray:
        index = np.s_[down : down - 1 or None : steps[0], across : across - 1 or None : steps[1]]
        values = restored.residual[index] / (noise if picture.noise_map is None else picture.noise_map[index])
        return np.where(picture.missing[index] | (restored.faded[index] > 0), 0.0, np.clip(values, -limit, limit))

    here = scaled(0, 0)
    energy = float(np.vdot(here, here)) + 1e-30
    loudness = energy / max(np.count_nonzero(here), 1)
    pattern = max(float(np.vdot(here, scaled(*shift))) / energy for shift in ((1, 0), (0, 1)))
    # A kernel's error has a pattern. Where that error was allowed for, only an excess of it is a fault.
    quiet = 1.0 if fit.wanted.kernel_misfit else 0.5
    if loudness > LOUD_RESIDUAL:
        finding = f"is {loudness**0.5:.1f} times the noise level"
    elif pattern > PATTERNED_RESIDUAL + expected and loudness > quiet:
        finding = f"has a pattern (correlation {pattern:.2f} between neighbours)"
    else:
        return []
    chosen = len(fit.choice.evidence) > 1 or fit.wanted.holds_blur
    remedy = "a smaller region, where the blur is more even" if chosen else "another blur family, or 'auto'"
    remedy = "a grid of measured kernels" if fit.wanted.field is not None else remedy
    remedy = "an open boundary" if boundary == "periodic" else remedy
    return [Doubt("poor-fit", f"the model does not explain the image: the residual {finding}. Try {remedy}")]


def about_safety(restored: Restored, fit: PictureFit) -> tuple[list[Doubt], list[str]]:
    """Say where, and why, the restoration was made gentler."""
    share, warnings = float(restored.faded[..., 0].mean(dtype=float)), []
    if fit.kernel_is_off:
        text = (
            f"the image fits this blur only if its size is uncertain by {fit.kernel_spread:.0%}, so it was restored "
            "at half strength: try another kernel, or the blur 'auto'"
        )
        warnings.append(Doubt("inexact-kernel", text))
    text = f"the restoration rang in {max(share, 0.001):.1%} of the image, and was faded back into the input there"
    if share > MUCH_RINGING:
        return [*warnings, Doubt("ringing", f"{text}: the blur is probably wrong")], []
    return warnings, [text] * (share > 0)


def check(picture: Picture, fit: PictureFit, restored: Restored, boundary: str) -> tuple[list[Doubt], list[str]]:
    """Give every warning and note about a finished restoration."""
    warnings, notes = about_fit(fit)
    pixel_warnings, pixel_notes = about_pixels(picture, fit.lead.scene.compact)
    safety_warnings, safety_notes = about_safety(restored, fit)
    warnings += pixel_warnings + safety_warnings
    if not safety_warnings:
        warnings += about_residual(restored, picture, fit, boundary)
    notes += pixel_notes + safety_notes
    if fit.lead.regions[0].size < picture.missing[..., 0].size and fit.wanted.field is None:
        notes.append(f"the blur was estimated on {len(fit.lead.regions)} detailed regions of the image")
    return warnings, notes
