"""Kinds of image, each a choice of the driver's parts, and which of them an image is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sapg_jax.model.priors.builtin import POINTS, PRIORS
from sapg_jax.model.priors.fluorescence import FLUORESCENCE
from sapg_jax.pipeline.fidelity import review_fidelity
from sapg_jax.pipeline.fit import Fit, Hypotheses, Plan, Task
from sapg_jax.pipeline.fluorescence.estimate import estimate_volume
from sapg_jax.pipeline.fluorescence.plane import estimate_plane
from sapg_jax.pipeline.fluorescence.recognise import Ground, dark_ground
from sapg_jax.pipeline.fluorescence.restoration import plan_plane, plan_volume
from sapg_jax.pipeline.photo.checks import review_photo
from sapg_jax.pipeline.photo.estimate import estimate_photo
from sapg_jax.pipeline.photo.hypotheses import blur_varies, photo_hypotheses
from sapg_jax.pipeline.photo.plan import plan_photo
from sapg_jax.pipeline.prepare.defects import counts_without_defects, volume_without_defects, without_defects
from sapg_jax.pipeline.prepare.given_kernel import fit_to_shape
from sapg_jax.pipeline.prepare.picture import Picture, require_content
from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.runner import Runner
from sapg_jax.pipeline.sky.blur import is_starlike
from sapg_jax.pipeline.sky.checks import review_sky
from sapg_jax.pipeline.sky.estimate import estimate_sky
from sapg_jax.pipeline.sky.planet import IS_A_PLANET, above_sky, detect_planet, named_by_limb, under_limb
from sapg_jax.pipeline.sky.recognise import detect_stars
from sapg_jax.pipeline.sky.restoration import plan_sky
from sapg_jax.pipeline.tiles import Restored
from sapg_jax.result.warnings import CodedWarning
from sapg_jax.stars.limb import LimbFit

IS_A_SKY = "the image is a sky or a field of spots, so the prior 'points' was used: 'adaptive' turns that off"
IS_FLUORESCENCE = (
    "the image is of counted photons on a dark ground, so the prior 'fluorescence' was used: 'adaptive' turns that off"
)
NO_POINTS = CodedWarning(
    "vague-blur", "the sky has no stars to measure the blur on, so its width is only the spectrum's"
)
NOT_A_SKY = CodedWarning(
    "star-field",
    "the image looks like a star field, where this prior misjudges the blur and erases faint sources: "
    "use the prior 'points'",
)
NO_STARS = (
    "no stars stood out to measure the blur on, or the kernel is unlike a star, so the image was restored as points "
    "alone: extended light may break up"
)


def _prepare_plane(given: Picture, request: Request, compact: bool) -> Task:
    """Find the pixels that carry no data, and fit a given kernel to the picture."""
    search, table = request.noise.name != "white", request.noise.quantisation
    picture, defects = without_defects(
        given, request.reading.saturation, search=search, compact_sources=compact, table=table
    )
    require_content(picture)
    return Task(given, picture, defects, replace(request, model=fit_to_shape(request.model, given.values.shape)))


def _prepare_counts(given: Picture, request: Request, compact: bool) -> Task:
    picture, defects = counts_without_defects(given, request.reading.saturation, request.noise.name != "white")
    require_content(picture)
    return Task(given, picture, defects, replace(request, model=fit_to_shape(request.model, given.values.shape)))


def _prepare_planet(given: Picture, request: Request, compact: bool) -> Task:
    restorer = "map" if request.restorer == "auto" else request.restorer  # the denoiser has seen no such scene
    return _prepare_plane(given, replace(request, prior=PRIORS["adaptive"], restorer=restorer), compact)


def _estimate_planet(task: Task, runner: Runner, limb: LimbFit) -> Fit:
    fit = estimate_photo(under_limb(task, limb), runner)
    fit = replace(fit, settings=fit.settings | {"prior": task.request.prior.name, "restorer": task.request.restorer})
    return fit if task.request.model.holds_blur else named_by_limb(fit, limb)


def _plan_planet(fit: Fit) -> Plan:
    plan, picture = plan_photo(fit), fit.task.picture
    darkest = np.min(
        picture.values, axis=(0, 1), where=~picture.missing, initial=picture.values[~picture.missing].max()
    )
    return plan._replace(restore=partial(above_sky, plan.restore, darkest))


def _prepare_volume(given: Picture, request: Request, compact: bool) -> Task:
    picture, defects = volume_without_defects(given, request.reading.saturation)
    require_content(picture)
    return Task(given, picture, defects, request)


@dataclass(frozen=True, kw_only=True)
class Preset:
    """The parts that suit one kind of image.

    Attributes
    ----------
    prepare
        ``prepare(given, request, compact)`` marks the pixels that carry no data.
    estimate
        Finds the blur, the noise and the prior's weight.
    hypotheses
        Gives several fits in its place, for `sharpen` to choose among by their restorations.
    varies
        Tells whether the blur of the best of those clearly varies, so that a field is worth estimating.
    plan
        Chooses the restorer and the tiles for a fit.
    review
        Adds to a fit what its restoration shows.
    compact
        Whether the scene is made of points, which must not be taken for outliers.
    threaded
        Whether two tiles are restored at once when the user gives no executor.
    remarks
        What the user is told of why this preset was chosen.
    """

    prepare: Callable[[Picture, Request, bool], Task] = _prepare_plane
    estimate: Callable[[Task, Runner], Fit]
    hypotheses: Callable[[Task, Runner], Hypotheses] | None = None
    varies: Callable[[Fit], bool] = lambda fit: False
    plan: Callable[[Fit], Plan]
    review: Callable[[Fit, Restored], Fit] = lambda fit, restored: fit
    compact: bool = False
    threaded: bool = False
    remarks: tuple[str, ...] = ()


PHOTOGRAPH = Preset(
    estimate=estimate_photo,
    hypotheses=photo_hypotheses,
    varies=blur_varies,
    plan=plan_photo,
    review=review_photo,
    threaded=True,
)
SPOTS = replace(PHOTOGRAPH, hypotheses=None, compact=True)
"""Points on a smooth background, as SAPG sees them: for the paper's method, and where no star can be measured."""
SKY = Preset(estimate=estimate_sky, plan=plan_sky, review=review_sky, compact=True)
PLANET = replace(PHOTOGRAPH, prepare=_prepare_planet, hypotheses=None, plan=_plan_planet, remarks=(IS_A_PLANET,))
VOLUME = Preset(prepare=_prepare_volume, estimate=estimate_volume, plan=plan_volume, review=review_fidelity)
PLANE = Preset(prepare=_prepare_counts, estimate=estimate_plane, plan=plan_plane, review=review_fidelity)


def _as_planet(picture: Picture, request: Request) -> Preset | None:
    """A limb gives the blur if that was left to us, and refines one from a raw star."""
    wanted = request.model
    if not (wanted.is_open or wanted.measured) or request.varying or request.region or request.boundary != "open":
        return None
    limb = detect_planet(picture, request)
    return limb and replace(PLANET, estimate=partial(_estimate_planet, limb=limb))


def _may_be_counts(request: Request) -> bool:
    """Tell whether the options are ones that a plane of fluorescence can honour."""
    wanted = request.model
    plain = wanted.is_open or (wanted.kernel is not None and wanted.field is None)
    return plain and request.noise.name != "white" and not (request.varying or request.reading.linear_light)


def choose_preset(picture: Picture, request: Request) -> Preset:
    """Take a picture for a planet, a sky or fluorescence if it is one, and the options allow that."""
    if request.prior is FLUORESCENCE:
        return VOLUME if request.model.is_volume else PLANE
    asked, wanted, paper, said = request.prior is POINTS, request.model, request.method.paper, request.noise.subjects
    free = request.finds_sky and not paper
    if free and said == ("fluorescence",) and picture.values.shape[2] == 1 and _may_be_counts(request):
        return replace(PLANE, remarks=(IS_FLUORESCENCE,))
    if (free or (asked and request.wishes)) and (planet := _as_planet(picture, request)):
        return planet
    ground = dark_ground(picture) if free and not request.noise.white else Ground()
    detection = detect_stars(picture, request.reading, asked or ground.glows or "sky" in said, request.region)
    few = detection and detection.likely and (ground.glows or (ground.counted and detection.alone))
    seen = bool(few or (detection and (detection.certain or "sky" in said)))
    if ground.counted and (ground.sparse or not seen) and _may_be_counts(request):
        return replace(PLANE, remarks=(NO_POINTS if "sky" in said else IS_FLUORESCENCE,))
    if (asked or (seen and free)) and not paper and (is_starlike(wanted) if wanted.holds_blur else detection):
        return replace(SKY, estimate=partial(estimate_sky, detection=detection), remarks=(IS_A_SKY,) * (not asked))
    if asked:
        return replace(SPOTS, remarks=(NO_STARS,) * (not paper))
    return replace(PHOTOGRAPH, remarks=(NOT_A_SKY,) * bool(detection and detection.certain))
