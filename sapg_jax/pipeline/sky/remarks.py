"""What the owner of a sky is told: how it was treated, and the reasons to doubt the result."""

from collections.abc import Iterator

from sapg_jax.pipeline.prepare.request import Request
from sapg_jax.pipeline.sky.fit import SkyFit
from sapg_jax.result.doubts import Doubt
from sapg_jax.sky.profile import Profile
from sapg_jax.sky.sharpen import target_fwhm

FEW_STARS = 3
"""Fewer sources than this can agree on a width by chance, and may all be galaxies."""
POOR_FIT = 0.2
"""A kernel that misses the stars' pixels by more than this share of their light does not describe them."""
UNLIKE_WIDTH = 0.2
"""A given kernel whose width differs from the stars' by more than this share is not theirs."""
UNDERSAMPLED = 1.4
"""Stars narrower than this many pixels can hardly be drawn any narrower."""

NOT_A_SKY = Doubt(
    "star-field",
    "the image looks like a star field, where this prior misjudges the blur and erases faint sources: "
    "use the prior 'points'",
)
NO_STARS = (
    "no stars stood out to measure the blur on, or the kernel is unlike a star, so the image was restored as points "
    "alone: extended light may break up"
)


def sky_notes(fit: SkyFit, request: Request) -> Iterator[str]:
    if request.finds_sky:
        yield "the image is a sky or a field of spots, so the prior 'points' was used: 'adaptive' turns that off"
    if not request.model.holds_blur:
        wings = f", whose wings have a Moffat β of {fit.blur.beta:.3g}" if fit.blur.beta else ""
        yield f"the blur was measured on {fit.stars} point source{'s' * (fit.stars != 1)}{wings}"
    if any((row.log_evidence or 0) > 0 for row in fit.blur.evidence):
        yield f"the {fit.blur.family.name} fit is hardly different from the best one and simpler, so it is reported"
    where = "the middle of " * (fit.field is not None)
    yield f"point sources have a FWHM of {target_fwhm(Profile(fit.blur.kernel).fwhm):.2g} px in {where}the result"
    if fit.star_noise.gain:
        yield f"the noise grows with brightness, as that of photons does: one is worth {fit.star_noise.gain:.3g}"


def sky_doubts(fit: SkyFit, request: Request) -> Iterator[Doubt]:
    width, held = Profile(fit.blur.kernel).fwhm, request.model.holds_blur
    if not fit.blur.converged:
        yield Doubt("not-converged", f"not converged: the blur was still moving after {len(fit.blur.trace)} iterations")
    for name, side in fit.blur.on_bounds:
        yield Doubt(
            "on-bound", f"{name} ended on its {side} bound, so the best fit may lie beyond it: widen the bounds to see"
        )
    if not held and fit.stars < FEW_STARS:
        text = f"only {fit.stars} of the sources could be taken for points: if they are not, the blur is narrower"
        yield Doubt("vague-blur", text)
    if not held and width < UNDERSAMPLED:
        yield Doubt("nearly-sharp", "the stars are hardly wider than a pixel, so little can be gained")
    if held and fit.seeing and fit.stars >= FEW_STARS and abs(width / fit.seeing - 1) > UNLIKE_WIDTH:
        text = f"the stars have a FWHM of {fit.seeing:.3g} px and the kernel {width:.3g} px: try without it"
        yield Doubt("inexact-kernel", text)
    elif fit.star_noise.error > POOR_FIT:
        text = f"the model does not explain the image: the kernel misses the stars by {fit.star_noise.error:.0%}"
        yield Doubt("poor-fit", f"{text}. Try the blur 'auto', or a smaller region, where the blur is more even")
