"""Choose among hypotheses by what each is forecast to gain, and try no more of them than may pay."""

import math
from collections.abc import Callable, Sequence

from sapg_jax.pipeline.appraisal.judging import Appraisal
from sapg_jax.pipeline.appraisal.rule import HYPOTHESES

WORTH_TRYING = -0.3
"""Decibels. A hypothesis is tried if the others' signs put it no further than this behind the best so far."""
PLAIN, SURELY_BLURRED = 0.6, 0.9
"""A blur must promise so many decibels more than taking the picture for sharp does, which is always tried unless a blur
has the second probability. Both gained the most on the corpus's cases that are held out in turn."""
LOUDEST = math.log(30)
"""Where the edges favour no blur, one that needs this much more noise has taken fine texture for it, and is out."""


def choose(names: Sequence[str], attempt: Callable[[str], Appraisal]) -> str:
    """Try the first of the `names`, and then the most promising in turn. Give the name of the best."""
    tried = {names[0]: attempt(names[0])}

    def worth(name: str) -> float:
        hoped = [each.forecast.others[HYPOTHESES.index(name)] for each in tried.values()]
        return (tried[name].worth if name in tried else sum(hoped) / len(hoped)) + PLAIN * (name == "noise")

    while left := [name for name in names if name not in tried]:
        best, name = max(tried, key=worth), max(left, key=worth)
        if worth(name) < worth(best) + WORTH_TRYING:
            if "noise" not in left or tried[best].forecast.blurred >= SURELY_BLURRED:
                break
            name = "noise"
        tried[name] = attempt(name)
    most = tried[names[0]].noise + LOUDEST if names[0] == "noise" else math.inf
    return max((name for name in tried if tried[name].noise <= most), key=worth)
