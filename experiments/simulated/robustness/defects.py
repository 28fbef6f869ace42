"""Damage to an observation. The damaged pixels are not scored, so a gain is that of the pixels around them."""

from collections.abc import Callable

import numpy as np

from experiments.simulated.robustness.conditions import SIDE, Case, with_hot_pixels


def _overwritten(case: Case, where: np.ndarray, values: np.ndarray | float) -> Case:
    return case._replace(observed=np.where(where, values, case.observed), scored=case.scored & ~where)


def dead_columns(case: Case, generator: np.random.Generator) -> Case:
    dead = np.zeros_like(case.scored)
    dead[:, generator.integers(0, SIDE, generator.integers(1, 4))] = True
    return _overwritten(case, dead, 0.0)


def cosmic_rays(case: Case, generator: np.random.Generator) -> Case:
    """Draw bright tracks, one pixel wide and up to twelve long."""
    excess = np.zeros(case.observed.shape)
    for _ in range(generator.integers(3, 20)):
        angle, steps = generator.uniform(0, 2 * np.pi), np.arange(generator.integers(2, 13))
        track = generator.uniform(0, SIDE, (2, 1)) + np.outer([np.sin(angle), np.cos(angle)], steps)
        excess[tuple(np.clip(track, 0, SIDE - 1).astype(int))] = generator.uniform(0.5, 3, len(steps))
    return _overwritten(case, excess > 0, case.observed + np.ptp(case.observed) * excess)


def clipping(case: Case, generator: np.random.Generator) -> Case:
    """Clip up to a quarter of the pixels: the highlights or, one time in three, the shadows."""
    share, sign = generator.uniform(0.01, 0.25), -1 if generator.random() < 1 / 3 else 1
    level = float(np.quantile(sign * case.observed, 1 - share))
    return _overwritten(case, sign * case.observed > level, sign * level)


def padding(case: Case, generator: np.random.Generator) -> Case:
    """Paint one to four sides black, grey or white."""
    padded = np.zeros_like(case.scored)
    for turns in generator.permutation(4)[: generator.integers(1, 5)]:
        np.rot90(padded, turns)[: generator.integers(3, 40)] = True
    return _overwritten(case, padded, float(generator.choice([0, 0, 0.5, 1]) * case.observed.max()))


DEFECTS: dict[str, Callable[[Case, np.random.Generator], Case]] = {
    "hot-pixels": with_hot_pixels,
    "dead-columns": dead_columns,
    "cosmic-rays": cosmic_rays,
    "clipping": clipping,
    "padding": padding,
}
