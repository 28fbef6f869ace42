import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from sapg_jax import InputError
from sapg_jax.model import blur_family, custom_family
from tests.examples import finite_differences, gaussian_kernel

ALPHAS = {
    "gaussian": [0.4, 0.3],
    "laplace": [0.3],
    "moffat": [0.4, 3.5],
    "elliptical": [2.0, 1.0, 30.0],
    "disc": [3.27],
    "soft-disc": [3.27, 0.2, 0.2, -0.1, 0.3],
    "motion": [7.3, 33.0],
    "airy": [3.1],
    "zernike": [2.2, 0.4, 0.2, -0.1, 0.3, 0.1, 0.1],
}
RIGHT, UP = np.meshgrid(np.arange(-7, 8), -np.arange(-7, 8))


def kernel_of(name, alpha, support=15):
    return np.asarray(jax.jit(blur_family(name).kernel, static_argnums=1)(np.array(alpha, dtype=float), support))


def moments(kernel):
    return np.array([[np.sum(kernel * a * b) for a in (RIGHT, UP)] for b in (RIGHT, UP)])


@pytest.mark.parametrize("name", ALPHAS)
def test_a_kernel_is_normalised_centred_and_differentiable(name, float64):
    family, alpha = blur_family(name), np.array(ALPHAS[name])
    kernel = kernel_of(name, alpha)
    assert kernel.sum() == pytest.approx(1) and kernel.min() >= 0
    assert np.hypot(np.sum(kernel * RIGHT), np.sum(kernel * UP)) < (1e-7 if family.symmetric else 0.4)
    assert np.allclose(kernel, kernel[::-1, ::-1], atol=1e-9) == family.symmetric
    probe = np.random.default_rng(0).standard_normal(kernel.shape)
    function = jax.jit(lambda alpha: jnp.sum(probe * family.kernel(alpha, 15)))
    np.testing.assert_allclose(jax.jit(jax.grad(function))(alpha), finite_differences(function, alpha), atol=1e-6)


def test_the_papers_kernels_follow_its_formulas():
    laplace, moffat = np.exp(-0.3 * (abs(RIGHT) + abs(UP))), (1 + 0.16 * (RIGHT**2 + UP**2) / 3.5) ** -2.75
    for name, expected in (
        ("gaussian", gaussian_kernel(support=15)),
        ("laplace", laplace),
        ("moffat", moffat),
    ):
        np.testing.assert_allclose(kernel_of(name, ALPHAS[name]), expected / expected.sum(), rtol=1e-5)


def test_the_airy_pattern_matches_scipy_and_an_unaberrated_pupil():
    argument = np.maximum(special.jn_zeros(1, 1)[0] * np.hypot(RIGHT, UP) / 2.5, 1e-9)
    expected = (special.j1(argument) / argument) ** 2
    np.testing.assert_allclose(kernel_of("airy", [2.5]), expected / expected.sum(), atol=1e-6)
    assert np.abs(kernel_of("zernike", [2.5, 0, 0, 0, 0, 0, 0]) - expected / expected.sum()).sum() < 0.02


def test_a_disc_has_the_area_of_its_radius():
    assert 1 / kernel_of("disc", [5.4]).max() == pytest.approx(np.pi * 5.4**2, rel=0.005)


@pytest.mark.parametrize(("name", "alpha", "excess"), [("motion", [12, 33], 12.0), ("elliptical", [2, 1, 33], 3.0)])
def test_angles_run_anticlockwise_from_the_horizontal(name, alpha, excess):
    variances, axes = np.linalg.eigh(moments(kernel_of(name, alpha)))
    assert np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180 == pytest.approx(33, abs=0.2)
    assert variances[1] - variances[0] == pytest.approx(excess, rel=0.02)


@pytest.mark.parametrize(
    ("name", "alpha"),
    [("elliptical", [1, 2, 200]), ("motion", [7, -20]), ("zernike", [2.2, -0.4, 0.2, -0.1, 0.3, 0.1, 0.1])],
)
def test_the_canonical_parameters_give_the_same_kernel(name, alpha):
    canonical = blur_family(name).canonical(np.array(alpha, dtype=float))
    assert not np.allclose(canonical, alpha)
    np.testing.assert_allclose(kernel_of(name, canonical), kernel_of(name, alpha), atol=1e-5)


@pytest.mark.parametrize(
    ("function", "lower", "cause"),
    [
        (lambda alpha: jnp.ones((4, 4)), [0.1], "odd sides"),
        (lambda alpha: np.exp(np.asarray(alpha)), [0.1], "jax.numpy"),
        (lambda alpha: jnp.ones((3, 3)), [2.0], "lower <= upper"),
    ],
)
def test_a_bad_family_is_refused(function, lower, cause):
    with pytest.raises(InputError, match=cause):
        custom_family(function, lower, [1.0])
