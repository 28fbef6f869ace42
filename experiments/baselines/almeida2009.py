"""Almeida-style joint MAP, stopped at the weight whose image is nearest to the truth.

It follows only the outline of Almeida and Almeida (2009).
"""

import numpy as np

from experiments.baselines.continuation import stages
from experiments.baselines.interface import Outcome, Task


def restore(task: Task) -> Outcome:
    """Return the stage with the highest PSNR."""
    truth = np.asarray(task.oracle_image)
    return min(stages(task), key=lambda stage: float(np.mean((stage.image - truth) ** 2)))
