import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

from sapg_jax import Model
from sapg_jax.model import Posterior, convolve, observe, to_spectrum
from sapg_jax.model.blurs.builtin import KNOWN
from sapg_jax.model.boundary import frame_shape
from sapg_jax.model.fourier import midpoints, power, total
from sapg_jax.model.operator import Convolution
from sapg_jax.model.priors.filter import TERMS, basis
from tests.examples import blur_matrix

GENERATOR = np.random.default_rng(0)
KERNEL = GENERATOR.uniform(size=(5, 5))
KERNEL /= KERNEL.sum()


@pytest.mark.parametrize("shape", [(7, 11), (8, 6)])
def test_convolution_and_norms_match_dense_algebra(shape, float64):
    image = np.random.default_rng(1).standard_normal(shape)
    np.testing.assert_allclose(np.ravel(jax.jit(convolve)(image, KERNEL)), blur_matrix(KERNEL, shape) @ image.ravel())
    assert total(power(to_spectrum(image)), shape) == pytest.approx(np.sum(image**2))


@pytest.mark.parametrize("weighted", [False, True])
def test_the_likelihood_and_its_gradient_match_dense_algebra(weighted, float64):
    image, observed, weight = np.random.default_rng(2).uniform(size=(3, 7, 10))
    weight = np.where(weight < 0.2, 0, weight) if weighted else np.ones_like(weight)
    model = Model(KNOWN, 5, "tv")
    posterior = Posterior(
        model, observe(observed, weight=weight if weighted else None), model.parameters(1, 0.3, KERNEL)
    )
    blur = blur_matrix(KERNEL, image.shape)
    residual = blur @ image.ravel() - observed.ravel()
    value = np.sum(weight.ravel() * residual**2) / 0.6 + np.count_nonzero(weight) * np.log(0.3) / 2
    assert jax.jit(Posterior.negative_log_likelihood)(posterior, to_spectrum(image)) == pytest.approx(value)
    gradient = jax.jit(Posterior.likelihood_gradient)(posterior, to_spectrum(image))
    np.testing.assert_allclose(np.ravel(gradient), blur.T @ (weight.ravel() * residual) / 0.3)


def test_an_open_frame_holds_the_image_and_a_missing_margin_wider_than_the_kernel():
    image = np.random.default_rng(3).uniform(size=(31, 17)).astype(np.float32)
    frame, _, weight = jax.jit(observe, static_argnums=(1, 2))(image, 9, "open")
    np.testing.assert_array_equal(frame[:31, :17], image)
    assert weight[:31, :17].all() and weight.sum() == image.size
    assert frame.shape[0] >= 31 + 9 and frame.shape[1] >= 17 + 9


def test_similar_images_share_a_frame():
    assert frame_shape((499, 503), 7, "open") == frame_shape((512, 512), 7, "open")


def test_the_filter_has_determinant_one():
    means = jax.jit(lambda: [term.mean() for term in basis(midpoints(1024), TERMS)])()
    np.testing.assert_allclose(means, 0, atol=2e-4)


@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 7)])
def test_a_convolution_and_its_adjoint_match_scipy_in_two_and_three_dimensions(shape):
    generator = np.random.default_rng(0)
    image, kernel = generator.standard_normal(shape), generator.uniform(size=(3,) * len(shape))
    wrapped = np.roll(np.pad(kernel, [(0, side - 3) for side in shape]), -1, range(len(shape)))
    operator = Convolution(jnp.asarray(np.fft.rfftn(wrapped)))
    np.testing.assert_allclose(operator.apply(image), ndimage.convolve(image, kernel, mode="wrap"), atol=1e-4)
    np.testing.assert_allclose(operator.adjoint(image), ndimage.correlate(image, kernel, mode="wrap"), atol=1e-4)
