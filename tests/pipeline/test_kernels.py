import numpy as np
import pytest

from sapg_jax.model.blurs.builtin import KNOWN, blur_family
from sapg_jax.pipeline.kernels import centroid, elongation, fwhm
from sapg_jax.pipeline.prepare.given_kernel import centred_kernel
from sapg_jax.pipeline.prepare.request import AUTO
from tests.examples import distance, gaussian_kernel


@pytest.mark.parametrize("centre", [8.0, 7.5, 7.0])
def test_an_even_kernel_is_centred_without_a_shift(centre):
    rows, columns = np.ogrid[:16, :21]
    measured = np.round(60_000 * np.exp(-((0.6 * (rows - centre)) ** 2 + (0.5 * (columns - 10)) ** 2) / 2))
    kernel = centred_kernel(measured.astype(np.uint16))
    assert centroid(kernel) == pytest.approx((0, 0), abs=1e-3)
    assert distance(kernel, gaussian_kernel((0.5, 0.6), 21)) < 1e-3


@pytest.mark.parametrize(
    "family", [family for family in AUTO if family.name in ("gaussian", "moffat", "airy", "elliptical")]
)
def test_the_closed_form_width_is_the_measured_one(family):
    alpha = np.array({"gaussian": [0.4, 0.3], "moffat": [0.4, 3.5], "airy": [6], "elliptical": [4, 2, 30]}[family.name])
    kernel = np.asarray(blur_family(family).kernel(alpha, 31))
    assert fwhm(family, alpha, kernel) == pytest.approx(fwhm(KNOWN, alpha, kernel), rel=0.02)


@pytest.mark.parametrize(("kernel", "expected"), [(np.ones((1, 1)), 1), (np.ones((9, 9)), 1), (np.ones((3, 21)), 7)])
def test_the_elongation_of_a_box_is_the_ratio_of_its_sides(kernel, expected):
    assert elongation(kernel) == pytest.approx(expected) == elongation(kernel.T)
