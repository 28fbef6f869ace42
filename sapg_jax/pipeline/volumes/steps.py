"""The steps that take each volume of a call to its result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.priors.fluorescence import FLUORESCENCE
from sapg_jax.pipeline.fitting.checkpoint import Checkpoint, fingerprint
from sapg_jax.pipeline.fitting.runner import Runner
from sapg_jax.pipeline.kernels import volume_fwhm
from sapg_jax.pipeline.layouts.stack import one_by_one, with_axis
from sapg_jax.pipeline.layouts.volume import volume_layout
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.defects.clipping import highlights
from sapg_jax.pipeline.prepare.picture import SMALLEST_SIDE, BlankPicture, Picture
from sapg_jax.pipeline.volumes.checks import about_estimates, about_residual, about_voxels
from sapg_jax.pipeline.volumes.counts import Counts, measure_counts
from sapg_jax.pipeline.volumes.fit import Outcome, fit_volume
from sapg_jax.pipeline.volumes.request import VolumeRequest, checked_volumes
from sapg_jax.pipeline.volumes.restoration import Recipe, in_units, margins, restore_block
from sapg_jax.result.doubts import Doubt
from sapg_jax.result.result import Result

FEWEST_PLANES = 3


def _without_saturated(volume: Picture, saturation: float | str | None) -> Picture:
    if saturation is None:
        return volume
    rows, missing = (part.reshape(-1, part.shape[2]) for part in (volume.values, volume.missing))
    if (clipped := highlights(rows, ~missing, saturation, search=True)) is None:
        return volume
    clipped = clipped.reshape(volume.missing.shape)
    return volume._replace(missing=volume.missing | clipped, saturated=clipped)


def _require_content(volume: Picture) -> None:
    usable = ~volume.missing
    if np.count_nonzero(usable) < FEWEST_PLANES * SMALLEST_SIDE**2:
        raise BlankPicture("nearly all of the volume's voxels are missing (NaN, infinite, saturated or masked)")
    if not np.any((volume.values != volume.values.flat[usable.argmax()]) & usable):
        raise BlankPicture("the volume is constant, so it shows no blur")


def _estimates(fit: Outcome, request: VolumeRequest, sample: Picture, counts: Counts) -> dict[str, Any]:
    """Give the fields of a `Result` that the fit sets. θ is the weight within the planes, and β the other's ratio."""
    family, kernel, known = request.blur.family, fit.kernel.astype(float), ~sample.missing
    alpha, thetas = fit.alpha.astype(float), fit.theta_trace.astype(float)
    if sample.noise_map is None:
        sigma2 = float(np.mean(counts.variance(sample.values[known].astype(float))))
    else:
        sigma2 = float(np.median(sample.noise_map[known])) ** 2
    trace = {"theta": thetas[:, 0] / counts.unit, "beta": thetas[:, 1:] / thetas[:, :1]}
    return {
        "kernel": kernel / kernel.sum(),
        "blur": family.name,
        "alpha": alpha,
        "alpha_names": family.names,
        "fwhm": volume_fwhm(family, alpha, kernel),
        "sigma2": sigma2,
        "theta": float(trace["theta"][-1]),
        "beta": trace["beta"][-1],
        "standard_errors": {},
        "converged": fit.converged,
        "trace": trace | {"sigma2": np.full(len(thetas), sigma2), "alpha": fit.alpha_trace.astype(float)},
    }


def deconvolve_volume(volume: Picture, request: VolumeRequest, runner: Runner, executor: Any) -> Result:
    """Estimate the blur and the noise of one volume, and restore it."""
    common, report = request.common, partial(runner.report, "restoring")
    volume = _without_saturated(volume, common.reading.saturation)
    _require_content(volume)
    layout, in_one_piece = volume_layout(
        volume.values.shape[:3], margins(request.blur.shape), common.boundary, common.tile, executor, report
    )
    # The loop restores what it estimates on, so with a known kernel a sample would save nothing.
    (sample,) = [volume] if in_one_piece and not request.blur.family.estimated else layout.sample(volume, 0)
    _require_content(sample)
    boundary = common.boundary if sample is volume else "open"
    counts, noise = measure_counts(sample, common)
    fit = fit_volume(sample, counts, boundary, request, runner)
    remarks = [*request.remarks, *about_estimates(fit, request), *about_residual(fit, sample, counts, boundary)]
    remarks += about_voxels(volume, counts)
    if sample is not volume:
        remarks.append(f"the estimates come from {' × '.join(map(str, sample.values.shape[:3]))} detailed voxels")

    restore = partial(
        restore_block, Recipe(counts, fit.kernel, fit.theta, common.std, common.method.seed), layout.boundary
    )
    # The loop's volume lags behind a kernel that has moved, by up to 3 dB, so it serves only under a known one.
    if sample is volume and in_one_piece and not request.blur.family.estimated:
        restored = in_units(volume, counts, fit.image, fit.predicted, None)
        restored = restored._replace(std=restore(volume).std) if common.std else restored
    else:
        restored = layout.apply(restore, volume, 0)
    return Result(
        **restored._asdict(),
        **_estimates(fit, request, sample, counts),
        warnings=[remark for remark in remarks if isinstance(remark, Doubt)],
        notes=[remark for remark in remarks if not isinstance(remark, Doubt)],
        observed=volume.values,
        missing=volume.missing,
        noise=noise,
    )


def _sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Give the planes, rows and columns of an array whose channels are last."""
    sides = shape[-4:-1]
    if len(sides) < 3 or sides[0] < FEWEST_PLANES or min(sides[1:]) < SMALLEST_SIDE:
        raise InputError(
            f"a volume, which optics or a 3-D kernel imply, needs {FEWEST_PLANES} planes of "
            f"{SMALLEST_SIDE} × {SMALLEST_SIDE} pixels, z first, "
            f"and the image less its channels has shape {shape[:-1]}"
        )
    return sides


def _with_blur_of(first: Result, request: VolumeRequest) -> VolumeRequest:
    model = replace(request.common.model, fixed=request.common.model.fixed | {"alpha": first.alpha})
    remarks = ("its blur is that of the first volume",)
    return replace(request, common=replace(request.common, model=model), remarks=remarks)


def deconvolve_volumes(given: Mapping[str, Any]) -> Result:
    """Do the work of `deconvolve`, whose arguments are `given`, on each channel and each time point as a volume."""
    call = checked_volumes(given)
    arrays = checked_arrays(given["image"], given["mask"], given["noise_map"], given["channel_axis"])
    shape = arrays.values.shape
    requests = [call.request(_sides(shape), channel, shape[-1]) for channel in range(shape[-1])]
    common, series = requests[0].common, len(shape) > 4
    settings: dict[str, Any] = common.as_settings() | {name: given[name] is not None for name in ("mask", "noise_map")}
    settings |= {"prior": FLUORESCENCE.name, "volume": True, "optics": call.optics or None}
    if requests[0].axial_weight:
        settings["fixed"] |= {"beta": [requests[0].axial_weight]}
    saved = None
    if given["checkpoint"] is not None:
        saved = Checkpoint(
            given["checkpoint"], fingerprint([*arrays[:3], call.kernel], settings | {"block": common.tile})
        )
    runner, firsts = Runner(common.method, given["progress"], saved), {}

    def solve(volume: Picture, channel: int) -> Result:
        request = requests[channel]
        # The time points of a channel share their blur. Without any, the channels of one wavelength do.
        group = channel if series else request.blur.family
        if common.reading.shared_blur and group in firsts and request.blur.family.estimated:
            request = _with_blur_of(firsts[group], request)
        result = replace(deconvolve_volume(volume, request, runner, given["executor"]), settings=settings)
        firsts.setdefault(group, result)
        return result

    data = arrays.as_picture()
    result = one_by_one(solve, data, True, common.std, 3) if series or shape[-1] > 1 else solve(data, 0)
    return with_axis(result, arrays.channel_axis)
