"""Random mixtures of a scene, a blur, a noise and defects."""

from typing import Any, NamedTuple

import numpy as np

from experiments.common import Row
from experiments.data import Pictures
from experiments.simulated.robustness import blurs
from experiments.simulated.robustness.conditions import MEASURED, WIDTHS, Case, observe
from experiments.simulated.robustness.defects import DEFECTS
from experiments.simulated.robustness.scenes import SCENES

PHOTOGRAPHS, WHITE = 0.5, 0.25
"""The shares of the scenes that are photographs, and of the noises that are white."""
TOLD = {"family": 0.6, "kernel": 0.2, "wrong-kernel": 0.2}
"""What the product is told of the blur, and how often."""
WIDTH_ERRORS = (0.05, 0.15)
"""A wrong kernel is too wide or too narrow by a share between these."""
DEFECT_COUNTS = (0.4, 0.45, 0.15)
"""The shares of the mixtures with no defect, with one and with two."""


class Mixture(NamedTuple):
    """A case, the arguments that its user would give `deconvolve`, and what it is made of."""

    case: Case
    settings: dict[str, Any]
    labels: Row


def mixture(seed: int, pictures: Pictures) -> Mixture:
    """Draw one mixture. A photograph is one of `pictures`, which are grey, 304² or more, and from 0 to 255."""
    generator = np.random.default_rng(seed)

    def pick(names: Any, shares: Any = None) -> str:
        return str(generator.choice(list(names), p=shares))

    scene = "photograph" if generator.random() < PHOTOGRAPHS else pick(SCENES)
    picture = pick(pictures) if scene == "photograph" else ""
    sharp = pictures[picture] if picture else SCENES[scene](generator)
    family, width = pick(blurs.FAMILIES), generator.uniform(*WIDTHS)
    noise = "white" if generator.random() < WHITE else pick(name for name in MEASURED if name not in DEFECTS)
    case = observe(sharp, family, width, noise, generator)
    chosen = generator.permutation(list(DEFECTS))[: generator.choice(len(DEFECT_COUNTS), p=DEFECT_COUNTS)]
    defects = [name for name in DEFECTS if name in chosen]
    for name in defects:
        case = DEFECTS[name](case, generator)

    told = pick(TOLD, list(TOLD.values()))
    settings: dict[str, Any] = {"blur": family if told == "family" else case.kernel}
    if told == "wrong-kernel":
        factor = 1 + generator.choice([-1, 1]) * generator.uniform(*WIDTH_ERRORS)
        settings["blur"] = blurs.trimmed(blurs.kernel_of(family, factor * case.fwhm))
    # Not everyone with a star field reads of the prior for it.
    settings["prior"] = "points" if scene == "stars" and generator.random() < 0.5 else "adaptive"
    labels = {"scene": scene, "picture": picture, "family": family, "told": told, "prior": settings["prior"]}
    labels |= {"condition": noise, "defects": " ".join(defects)}
    return Mixture(case._replace(observed=case.observed.astype(np.float32)), settings, labels)
