import jax.numpy as jnp
import numpy as np
import pytest

from sapg_jax.samplers.conjugate_gradients import conjugate_gradients


@pytest.mark.parametrize("scale", [0.0, 1e-20, 1.0])
def test_as_many_steps_as_unknowns_solve_least_squares_in_any_units(scale, float64):
    values = np.random.default_rng(0).normal(size=(9, 5))
    matrix, data = jnp.asarray(values[:, :4]), scale * jnp.asarray(values[:, 4])
    rules = {"descent": lambda _, residual: matrix.T @ residual, "curvature": lambda _, moved: moved @ moved}
    found, residual = conjugate_gradients(matrix.dot, jnp.zeros(4), data, 4, **rules)
    np.testing.assert_allclose(found, np.linalg.lstsq(matrix, data)[0], rtol=1e-8)
    np.testing.assert_allclose(residual, data - matrix @ found, rtol=1e-8)
