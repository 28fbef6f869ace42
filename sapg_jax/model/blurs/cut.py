"""The Gaussian, Laplace and Moffat families, with the width at which they are cut off as an extra parameter.

The starting search uses them to find the support of a kernel that ends abruptly. Such a kernel has zeros in its
spectrum, so no uncut member of its family fits it well.
"""

from dataclasses import replace
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sapg_jax.model.blurs.builtin import GAUSSIAN, LAPLACE, MOFFAT
from sapg_jax.model.blurs.family import BlurFamily, offsets

NARROWEST_CUT, WIDEST_CUT = 5, 21
DECAYS = (0.6, 1.4, 2.4, 4.0, 7.0)
"""The values to try for the product of an inverse width and the distance from the centre to the cut.

A few are enough, because the zeros of the spectrum depend on the cut and hardly on α.
"""


def _with_cut(family: BlurFamily, widths: int, *shapes: tuple[float, ...]) -> BlurFamily:
    """Return `family` with the width of the cut appended to α.

    The first `widths` components of α are inverse widths. `shapes` lists the values to try for each of the others.
    """

    def weights(alpha: Array, support: int) -> Array:
        distance = np.maximum(*map(np.abs, offsets(support)))
        return jnp.where(distance < jax.lax.stop_gradient(alpha[-1]) / 2, family.weights(alpha[:-1], support), 0.0)

    def box(support: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        lower, upper = family.box(support)
        return (*lower, float(NARROWEST_CUT)), (*upper, float(support))

    def grid(support: int) -> np.ndarray:
        axes = {cut: [np.divide(DECAYS, cut // 2)] * widths for cut in range(NARROWEST_CUT, support + 1, 2)}
        return np.array([row for cut in axes for row in product(*axes[cut], *shapes, [cut])])

    return replace(family, names=(*family.names, "cut"), weights=weights, box=box, grid=grid, fwhm=None)


WITH_CUT = {
    GAUSSIAN: _with_cut(GAUSSIAN, 2),
    LAPLACE: _with_cut(LAPLACE, 1),
    MOFFAT: _with_cut(MOFFAT, 1, (1.5, 3.5)),
}
