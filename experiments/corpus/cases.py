"""The list of cases. The two parts share no scene: they have other photographs, and other seeds for what is drawn."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.corpus import blurs, camera, instruments, scenes
from experiments.corpus.camera import Shot
from experiments.corpus.scenes import Album, Generator

FIT, SCORED = "fit", "scored"


class Kind(NamedTuple):
    """How to make one kind of case, and how many of them each part has."""

    make: Callable[[Generator, Album], Shot]
    fit: int
    scored: int


_resampled = partial(camera.photograph, resampled=True)
KINDS = {
    "shake": Kind(partial(camera.photograph, blurs.shake), 135, 28),
    "defocus": Kind(partial(camera.photograph, blurs.defocus), 135, 22),
    "wide defocus": Kind(partial(camera.photograph, blurs.wide_defocus, light=camera.GOOD_LIGHT), 72, 10),
    "lens softness": Kind(partial(camera.photograph, blurs.softness), 126, 24),
    "sharp": Kind(partial(camera.photograph, blurs.no_blur), 96, 18),
    "sharp and noisy": Kind(partial(camera.photograph, blurs.no_blur, light=camera.LOW_LIGHT), 54, 10),
    "soft subject": Kind(partial(camera.photograph, blurs.no_blur, scene=scenes.soft_subject), 60, 10),
    "close-up": Kind(partial(camera.photograph, blurs.no_blur, scene=scenes.close_up), 30, 6),
    "resampled shake": Kind(partial(_resampled, blurs.shake), 135, 10),
    "resampled defocus": Kind(partial(_resampled, blurs.defocus), 75, 6),
    "resampled wide defocus": Kind(partial(_resampled, blurs.wide_defocus, light=camera.GOOD_LIGHT), 75, 4),
    "resampled softness": Kind(partial(_resampled, blurs.softness), 45, 4),
    "resampled sharp": Kind(partial(_resampled, blurs.no_blur), 60, 4),
    "resampled soft subject": Kind(partial(_resampled, blurs.no_blur, scene=scenes.soft_subject), 75, 4),
    "textbook": Kind(camera.textbook, 90, 12),
    "textbook soft subject": Kind(partial(camera.textbook, soft=True), 50, 4),
    "depth": Kind(camera.with_depth, 12, 6),
    "crowded field": Kind(instruments.crowded_field, 8, 5),
    "empty field": Kind(instruments.empty_field, 9, 5),
    "undersampled field": Kind(instruments.undersampled_field, 11, 5),
    "galaxies": Kind(instruments.galaxies, 11, 5),
    "nebula": Kind(instruments.nebula, 11, 5),
    "planet": Kind(instruments.planet, 15, 5),
    "widefield": Kind(instruments.widefield, 30, 10),
    "confocal": Kind(instruments.confocal, 50, 10),
    "stack": Kind(instruments.stack, 8, 4),
}
INSTRUMENTS = tuple(
    name for name, kind in KINDS.items() if getattr(kind.make, "__module__", "") == instruments.__name__
)
IN_FOCUS = ("sharp", "sharp and noisy", "soft subject", "close-up", "resampled sharp", "resampled soft subject")


class Case(NamedTuple):
    """The name of a case, which is also its seed."""

    part: str
    kind: str
    number: int

    def __str__(self) -> str:
        return f"{self.part}-{self.kind.replace(' ', '_')}-{self.number}"

    def shot(self, training: Path | None) -> Shot:
        """Simulate the case. The part to fit on takes its photographs from the folder `training`."""
        images = scenes.album(training if self.part == FIT else None)
        return KINDS[self.kind].make(np.random.default_rng(zlib.crc32(str(self).encode())), images)

    def is_blurred(self, shot: Shot) -> bool:
        """Tell whether the case has a blur to find."""
        return self.kind not in IN_FOCUS if shot.kernel is None else bool(shot.kernel.max() < 1)


def cases_of(part: str) -> list[Case]:
    """List the cases of one part."""
    return [Case(part, name, number) for name, kind in KINDS.items() for number in range(getattr(kind, part))]
