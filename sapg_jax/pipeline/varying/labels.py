"""Give each cell of a grid one of several labels, so that neighbours agree unless their own costs say otherwise.

References
----------
Felzenszwalb and Huttenlocher (2006), Efficient belief propagation for early vision, International Journal of
Computer Vision 70(1).
"""

import numpy as np

SWEEPS = 4


def beliefs(costs: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Give the least total cost with each label at each cell, up to a constant, by min-sum belief propagation.

    `costs` has shape (rows, columns, labels), and ``between[i, j]`` is the cost of labels i and j side by side.
    """
    messages = np.zeros((4, *costs.shape))
    turns = (lambda a: a, lambda a: a[::-1], lambda a: a.swapaxes(0, 1), lambda a: a.swapaxes(0, 1)[::-1])
    for _ in range(SWEEPS):
        for way, turned in enumerate(turns):
            others, arriving = (
                turned(costs + messages.sum(axis=0) - messages[way] - messages[way ^ 1]),
                turned(messages[way]),
            )
            for line in range(1, len(others)):
                sent = ((others[line - 1] + arriving[line - 1])[:, :, None] + between).min(axis=1)
                arriving[line] = sent - sent.min(axis=1, keepdims=True)
    return costs + messages.sum(axis=0)
