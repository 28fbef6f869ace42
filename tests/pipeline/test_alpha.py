"""An RGBA array."""

import numpy as np
import pytest
from scipy import ndimage

from sapg_jax import deconvolve
from tests.examples import gaussian_kernel

GENERATOR = np.random.default_rng(0)
COLOURS = GENERATOR.uniform(0, 255, (64, 64, 3)).round()
RADIUS = np.hypot(*np.indices((64, 64)) - 32.0)
CUT_OUT = np.rint(255 * np.clip(12 - RADIUS, 0, 1))


def restored(image, **options):
    return deconvolve(image, gaussian_kernel(), "tv", noise="white", saturation=None, **options)


@pytest.mark.parametrize("scale", [1, 257, 1 / 255])
@pytest.mark.parametrize("alpha", [CUT_OUT, 255 - CUT_OUT, np.full((64, 64), 255.0)], ids=["disc", "hole", "opaque"])
def test_alpha_is_left_alone_and_hides_its_pixels_from_the_fit(alpha, scale):
    image = np.dstack([COLOURS, alpha]) * scale
    result = restored(np.moveaxis(image, -1, 0), channel_axis=0, shared_blur=True)
    np.testing.assert_array_equal(result.missing[:3], [alpha == 0] * 3)
    np.testing.assert_array_equal(np.moveaxis(result.image, 0, -1) != image, (alpha > 0)[..., None] * [1, 1, 1, 0])
    assert result.missing.shape == result.residual.shape == result.observed.shape == (4, 64, 64)
    assert "alpha" in result.notes[0]


def test_only_the_colours_get_a_blur_each():
    result = restored(np.dstack([COLOURS, CUT_OUT]), shared_blur=False)
    assert len(result.planes) == 3
    assert "channel 2" in repr(result) and "channel 3" not in repr(result)


@pytest.mark.parametrize(
    "measured",
    [
        COLOURS[..., 0].T,
        GENERATOR.poisson(0.01, (64, 64)).clip(0, 1),
        np.rint(ndimage.gaussian_filter(3 * CUT_OUT, 2) + GENERATOR.normal(9, 2, (64, 64))).clip(0, 255),
    ],
    ids=["noise", "single photons", "saturated cell"],
)
def test_a_fourth_channel_that_was_measured_is_restored(measured):
    result = restored(np.dstack([COLOURS, measured]), shared_blur=True)
    assert np.any(result.image[..., 3] != measured) and not any("alpha" in note for note in result.notes)
