"""What every comparison method is given and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.model.blurs.family import BlurFamily

WHITE = 255.0
"""The top of the pixel scale, which the methods' settings assume."""

ORACLES = ("oracle_image", "oracle_kernel")


@dataclass(frozen=True, eq=False)
class Task:
    """One semi-blind problem.

    Attributes
    ----------
    observed
        The blurred, noisy image: 2-D, on a scale of 0 to 255, with a periodic boundary.
    family, support
        The kernels to search, and their odd width.
    lower, upper, start
        The box that α lies in, and where the search begins.
    seed
        For the methods that sample.
    quick
        Run a few iterations only, to exercise the code. The result is no estimate.
    oracle_image, oracle_kernel
        The truth. A method sees only the one that its `Method.oracle` names.
    """

    observed: np.ndarray
    family: BlurFamily
    support: int
    lower: Sequence[float]
    upper: Sequence[float]
    start: Sequence[float]
    seed: int = 0
    quick: bool = False
    oracle_image: np.ndarray | None = None
    oracle_kernel: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.observed.ndim != 2 or not np.all(np.isfinite(self.observed)):
            raise InputError("the observed image must be 2-D and finite")
        if np.ptp(self.observed) == 0:
            raise InputError("the observed image is constant, so it says nothing about the blur")
        if self.oracle_image is not None and self.oracle_image.shape != self.observed.shape:
            raise InputError("the oracle image must have the shape of the observed one")
        if self.support % 2 == 0 or not 0 < self.support < min(self.observed.shape):
            raise InputError(f"the support must be odd and smaller than the image, not {self.support}")
        if not len(self.lower) == len(self.start) == len(self.upper) == len(self.family.names):
            raise InputError(f"lower, upper and start need one value for each of {self.family.names}")
        inside = (low <= value <= high for value, (low, high) in zip(self.start, self.box, strict=True))
        if not all(inside) or not all(low < high for low, high in self.box):
            raise InputError("the box needs lower < upper, with the start inside it")

    @property
    def box(self) -> list[tuple[float, float]]:
        """Give the limits of each component of α."""
        return list(zip(self.lower, self.upper, strict=True))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found. A quantity that it does not estimate is None.

    Attributes
    ----------
    image
        The restoration, on the scale of the observation and not clipped.
    kernel, alpha
        The blur that it was restored with.
    sigma2
        The noise variance.
    theta
        The weight of the method's own prior. The priors differ, so these do not compare across methods.
    """

    image: np.ndarray
    kernel: np.ndarray
    alpha: np.ndarray | None = None
    sigma2: float | None = None
    theta: float | None = None


@dataclass(frozen=True)
class Method:
    """A comparison method: call it on a `Task`.

    Attributes
    ----------
    label
        Its name in tables and figures.
    told
        What it is given besides the observation, in words.
    oracle
        The field of `Task` with the part of the truth that it may read.
    """

    label: str
    told: str
    restore: Callable[[Task], Outcome]
    oracle: Literal["oracle_image", "oracle_kernel"] | None = None

    def __call__(self, task: Task) -> Outcome:
        """Run the method, with the rest of the truth withheld."""
        if self.oracle is not None and getattr(task, self.oracle) is None:
            raise InputError(f"{self.label} needs the task's {self.oracle}")
        withheld = {name: None for name in ORACLES if name != self.oracle}
        return self.restore(replace(task, observed=task.observed.astype(np.float32), **withheld))
