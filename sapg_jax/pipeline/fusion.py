"""Fuse a series of frames: survey them, find their kernels, coadd them, and give that picture to the driver."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.kinds import KINDS
from sapg_jax.model.blurs.builtin import KNOWN
from sapg_jax.pipeline.frames.blurs import Frames, by_edges, by_limb, by_spectrum, by_stars
from sapg_jax.pipeline.frames.coaddition import Coadded, Exposure, bunching, coadd
from sapg_jax.pipeline.frames.registration import resampled, zooming
from sapg_jax.pipeline.frames.survey import Series, best_first, shift_of, survey
from sapg_jax.pipeline.kernels import centroid, fwhm
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.picture import require_content
from sapg_jax.pipeline.prepare.request import Wishes
from sapg_jax.pipeline.prepare.values import one_of
from sapg_jax.pipeline.presets import PLANE, choose_preset
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.sharpen import sharpening_request
from sapg_jax.pipeline.stack import solve_all, with_axis
from sapg_jax.result.data import Frame
from sapg_jax.result.noise import NoiseHints
from sapg_jax.result.result import Result
from sapg_jax.result.warnings import CodedWarning

SMALLEST_SIDE = 32
SHAKEN, STEADY = 3.0, 1.2
"""Detail finer than so many pixels differs too much to register by: between photographs, and between other frames."""
MOST_LEFT_OUT, MOST_BUNCHED = 0.15, 3.0
"""The share of the pixels that may disagree, and the `bunching` from which the frames hold no finer detail."""

Measure = Callable[[Frames, Callable[[int, int], None]], list[Exposure]]


def _means(first: np.ndarray, kind: str, subjects: tuple[str, ...]) -> tuple[str, Measure]:
    """Say what the first frame shows, as the driver would, and how the blur of such a frame is measured."""
    picture = checked_arrays(first, None, None, -1).as_picture()
    require_content(picture)
    preset = choose_preset(picture, sharpening_request(Wishes(), kind, noise=NoiseHints(subjects=subjects)))
    found = getattr(preset.estimate, "keywords", {})
    if detection := found.get("detection"):
        return "sky", partial(by_stars, detection.stars)
    if "limb" in found:
        return "auto", by_limb
    return ("fluorescence", by_spectrum) if preset.plan is PLANE.plan else ("photo", by_edges)


def _records(count: int, coadded: Coadded, unused: Sequence[Any], shape: tuple[int, ...], scale: int) -> list[Frame]:
    """Describe each frame in its own pixels. One that was not used has no weight, and its blur is not known."""
    none, nowhere = np.ones((1, 1)), (np.nan, np.nan)
    records = [Frame(none, nowhere, nowhere, np.nan, 0.0, np.nan, np.nan)] * count
    total = sum(one.precision for one in coadded.exposures)
    first = next(one for one in coadded.exposures if one.sighting.index == 0)
    for one in [*(Exposure(each, none, 0.0) for each in unused), *coadded.exposures]:
        own, kernel = one.sighting, one.kernel
        moved = (np.subtract(centroid(kernel), centroid(first.kernel))[::-1] / scale) * bool(one.precision)
        width = np.divide(fwhm(KNOWN, np.zeros(0), kernel), scale) if one.precision else np.array(nowhere)
        exposure = own.exposure / first.sighting.exposure
        background = float(np.mean(own.background - exposure * first.sighting.background))
        shift = shift_of(own, shape) + moved
        records[own.index] = Frame(
            kernel,
            (*width.tolist(),),
            (*shift.tolist(),),
            own.noise,
            float(one.precision / total),
            exposure,
            background,
        )
    return records


def _remarks(coadded: Coadded, matched: int, shape: tuple[int, ...], scale: int) -> list[str]:
    used, share = len(coadded.exposures), float(coadded.left_out.mean())
    notes: list[str] = [f"{used} frames were fused" + f", the sharpest of {matched}" * (used < matched)]
    if share:
        notes.append(f"{share:.2%} of their pixels disagreed with the other frames, and were left out")
    if share > MOST_LEFT_OUT:
        notes.append(
            CodedWarning("frames-differ", "the frames differ in much of the picture: the scene may have moved")
        )
    if scale > 1:
        notes.append(f"the pixels are {scale} times finer and keep their levels, so a sum is {scale**2} times the flux")
    if scale > 1 and bunching(coadded.exposures, shape) > MOST_BUNCHED:
        notes.append(CodedWarning("not-dithered", "the frames' pixels coincide, so the finer grid holds nothing new"))
    return notes


def fuse_series(
    series: Series, scale: Any, kind: Any, progress: Any, channel_axis: int | None, subjects: tuple[str, ...] = ()
) -> Result:
    """Do what `fuse` does, to frames that can be read again. The result has its channels on `channel_axis`."""
    if isinstance(scale, bool) or not isinstance(scale, Integral) or scale not in (1, 2):
        raise InputError(f"the scale must be 1 or 2, not {scale!r}")
    kind, scale = one_of("kind", kind, KINDS), int(scale)
    if len(series.names) < 2:
        raise InputError(f"fusing needs two frames or more, not {len(series.names)}: for one, use sharpen")
    first, runner = series.read(0), Runner(sharpening_request(Wishes()).method, progress)
    if min(first.shape[:2]) < SMALLEST_SIDE:
        size = f"{first.shape[1]}×{first.shape[0]} pixels"
        raise InputError(f"the frames are too small to register: {size}, and each side needs {SMALLEST_SIDE}")
    shown, measure = _means(first, kind, subjects)
    sightings, dropped = survey(series, SHAKEN if shown == "photo" else STEADY, partial(runner.report, "registering"))
    exposures = measure(
        Frames(series, best_first(sightings), first, scale), partial(runner.report, "finding the kernels")
    )
    coadded = coadd(series, exposures, first.shape, scale, partial(runner.report, "combining"))
    own = next(one.sighting for one in coadded.exposures if one.sighting.index == 0)
    picture = (coadded.picture * own.exposure + own.background).astype(np.float32)

    # Only the edges of photographs have already given the blur that all of the frames share.
    request = sharpening_request(Wishes(), shown, noise=NoiseHints(subjects=subjects), defects=False)
    if shown == "photo":
        request = replace(request, model=replace(request.model, families=(KNOWN,), kernel=coadded.kernel), wishes=None)
    settings = request.as_settings() | {"mask": False, "noise_map": False, "kind": kind, "scale": scale}
    result = solve_all(checked_arrays(picture, None, None, -1), request, runner, settings, False)
    remarks = _remarks(coadded, len(sightings), first.shape, scale)
    doubts = [remark for remark in remarks if isinstance(remark, CodedWarning)]
    notes = [*(remark for remark in remarks if remark not in doubts), *dropped]
    fused = replace(
        result,
        observed=np.dstack(
            [resampled(plane, zooming(1 / scale), picture.shape, 0) for plane in first.transpose(2, 0, 1)]
        ),
        frames=tuple(_records(len(series.names), coadded, sightings, first.shape, scale)),
        verdict="doubtful" if doubts or result.verdict == "doubtful" else "restored",
        confidence=min(result.confidence or 0.0, 0.999),
        warnings=[*doubts, *(result.warnings if result.verdict == "doubtful" else ())],
        notes=[*notes, *(note for note in result.notes if note != "the image is unchanged")],
    )
    return with_axis(fused, channel_axis)
