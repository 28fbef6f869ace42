"""A small residual U-Net on a periodic frame. Its weights are a dictionary of arrays, so it needs no framework.

References
----------
Zhang, Li, Zuo, Zhang, Van Gool and Timofte (2022), Plug-and-play image restoration with deep denoiser prior, IEEE
Transactions on Pattern Analysis and Machine Intelligence 44(10), whose DRUNet has this form at 80 times the size.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Weights = dict[str, Array]
Planes = Float[Array, "h w planes"]

WIDTHS = (32, 64, 96)
"""The channels at a half, a quarter and an eighth of the resolution."""
BLOCKS = {"down0": 0, "down1": 1, "bottom": 2, "up1": 1, "up0": 0}
"""Each residual block, and the level that it works at."""
STRIDE = 2 ** len(WIDTHS)


def initial_network(
    generator: np.random.Generator, inputs: int, outputs: int, conditions: int
) -> dict[str, np.ndarray]:
    """Draw the weights that training starts from. The output starts at zero."""

    def matrix(rows: int, columns: int, gain: float) -> np.ndarray:
        return gain / rows**0.5 * generator.standard_normal((rows, columns))

    top = WIDTHS[0]
    weights = {
        "head": matrix(36 * inputs, top, 0.5),
        "memory": np.zeros(top),
        "tail": np.zeros((3, 3, top, 4 * outputs)),
    }
    for name, level in BLOCKS.items():
        width = WIDTHS[level]
        weights[f"{name}_in"], weights[f"{name}_out"] = matrix(9 * width, width, 1.4), matrix(9 * width, width, 0.4)
        weights[f"{name}_conditions"] = np.zeros((2, conditions, width))
    for level in range(len(WIDTHS) - 1):
        weights[f"coarsen{level}"] = matrix(4 * WIDTHS[level], WIDTHS[level + 1], 1.0)
        weights[f"refine{level}"] = matrix(WIDTHS[level + 1], 4 * WIDTHS[level], 0.4)
    return weights


def empty_memory(shape: tuple[int, ...]) -> Planes:
    """Give the memory of a first call on planes of this shape."""
    return jnp.zeros((shape[0] // 2, shape[1] // 2, WIDTHS[0]), jnp.float32)


def _convolve(planes: Planes, weight: Array) -> Planes:
    wrapped = jnp.pad(planes, ((1, 1), (1, 1), (0, 0)), mode="wrap")[None]
    filters = weight.reshape(3, 3, planes.shape[-1], -1)
    # A convolution with no padding at all takes a path of XLA's that is five times slower on a CPU.
    padding, layout = ((0, 1), (0, 0)), ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(wrapped, filters, (1, 1), padding, dimension_numbers=layout)[0, :-1]


def _fold(planes: Planes) -> Planes:
    """Move each 2 × 2 group of pixels into the channels."""
    rows, columns, _ = planes.shape
    return planes.reshape(rows // 2, 2, columns // 2, -1).swapaxes(1, 2).reshape(rows // 2, columns // 2, -1)


def _unfold(planes: Planes) -> Planes:
    rows, columns, _ = planes.shape
    return planes.reshape(rows, columns, 2, -1).swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)


def network(weights: Weights, planes: Planes, conditions: Array, memory: Planes) -> tuple[Planes, Planes]:
    """Give the output planes, and the features that the next call remembers. The sides are multiples of `STRIDE`.

    `conditions` is a vector that sets the gain and the bias of every block.
    """

    def block(name: str, features: Planes) -> Planes:
        gain, bias = jnp.einsum("c,kcw->kw", conditions, weights[f"{name}_conditions"])[:, None, None]
        hidden = jax.nn.relu(_convolve(features, weights[f"{name}_in"]) * (1 + gain) + bias)
        return features + _convolve(hidden, weights[f"{name}_out"])

    fine = block("down0", _convolve(_fold(planes), weights["head"]) + weights["memory"][None, None] * memory)
    middle = block("down1", _fold(fine) @ weights["coarsen0"])
    coarse = block("bottom", _fold(middle) @ weights["coarsen1"])
    middle = block("up1", middle + _unfold(coarse @ weights["refine1"]))
    fine = block("up0", fine + _unfold(middle @ weights["refine0"]))
    return _unfold(_convolve(fine, weights["tail"])), fine
