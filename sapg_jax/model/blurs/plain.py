"""The plain families as one, whose α also says which is meant and how wide it is. One program then serves them all.

α is (first, second, angle, member, width). The last two are only ever held.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.model.blurs.builtin import DISC, ELLIPTICAL, GAUSSIAN, LAPLACE, MOFFAT, MOTION, NO_BLUR
from sapg_jax.model.blurs.family import HALF_TURN, BlurFamily, offsets
from sapg_jax.model.blurs.optics import AIRY

MEMBERS = (GAUSSIAN, LAPLACE, MOFFAT, ELLIPTICAL, DISC, MOTION, AIRY, NO_BLUR)
ANGLE, MEMBER, WIDTH = 2, 3, 4
STEP = 2e-3
"""Of a finite difference, in radians or as a share of a size. Rounding and curvature each err by about 10⁻⁵."""


def places(family: BlurFamily) -> np.ndarray:
    """Give the place of each of a member's parameters in the α of `PLAIN`."""
    return np.where(family.is_angle, ANGLE, np.arange(len(family.names)))


def as_plain(family: BlurFamily, alpha: np.ndarray, width: int | np.ndarray) -> np.ndarray:
    """Write a member's α, or rows of it, for a kernel that is cut off at this width."""
    plain = np.ones((*alpha.shape[:-1], WIDTH + 1), alpha.dtype)
    plain[..., places(family)], plain[..., MEMBER], plain[..., WIDTH] = alpha, MEMBERS.index(family), width
    return plain


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _weights(alpha: Array, support: int) -> Array:
    def weights_of(family: BlurFamily, alpha: Array) -> Array:
        return family.weights(alpha[places(family)], support)

    member, width = jnp.round(alpha[MEMBER:])
    weights = jax.lax.switch(member.astype(int), [partial(weights_of, family) for family in MEMBERS], alpha[:MEMBER])
    return jnp.where(np.maximum(*map(np.abs, offsets(support))) < width / 2, weights, 0.0)


@_weights.defjvp
def _by_differences(support: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Take central differences. Differentiating every member would double the time that a program takes to compile."""
    (alpha,), (tangent,) = primals, tangents
    steps = STEP * jnp.append(alpha[:ANGLE], np.degrees(1.0))
    moves = jnp.pad(jnp.diag(steps), [(0, 0), (0, len(alpha) - MEMBER)])
    around = jax.lax.map(lambda move: _weights(alpha + move, support), jnp.vstack([moves, -moves, 0 * alpha]))
    slopes = (around[:MEMBER] - around[MEMBER:-1]) / (2 * steps[:, None, None])
    return around[-1], jnp.sum(tangent[:MEMBER, None, None] * slopes, axis=0)


PLAIN = BlurFamily(
    "plain",
    ("first", "second", "angle", "member", "width"),
    _weights,
    lambda support: ((1e-3, 1e-3, 0.0, 0.0, 0.0), (1e3, 1e3, HALF_TURN, len(MEMBERS) - 1.0, float(support))),
    symmetric=True,
)
