import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapg_jax import InputError, PaperSettings, deconvolve, simulate
from tests.examples import OPEN, SHARP


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.full((32, 32), 0.1), "constant"),
        (np.broadcast_to([0.1, 0.2, 0.7], (32, 32, 3)), "constant"),
        (np.zeros((2, 32, 32)), "constant"),
        (np.full((32, 32), np.nan), "missing"),
        (OPEN[0], "rows and columns"),
        (OPEN[:0], "rows and columns"),
        (OPEN[:5], "too small"),
        (OPEN * 1j, "complex"),
        (OPEN.astype(float) * 1e200, "floating point"),
        ("picture.png", "array of numbers"),
        ([[1, 2], [3]], "array of numbers"),
    ],
)
def test_an_unusable_image_is_refused(image, cause):
    with pytest.raises(InputError, match=cause):
        deconvolve(image)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"blur": "gausian"}, "choose from gaussian"),
        ({"blur": []}, "empty"),
        ({"blur": None}, "must be a family"),
        ({"blur": np.zeros((3, 3))}, "sum must be positive"),
        ({"blur": np.full((3, 3), np.nan)}, "NaN"),
        ({"blur": np.ones((301, 301))}, "smaller than the kernel"),
        ({"blur": lambda alpha: alpha}, "needs bounds"),
        ({"blur": "auto", "alpha": [1]}, "one blur family"),
        ({"prior": "deep"}, "unknown prior"),
        ({"boundary": "mirror"}, "unknown boundary"),
        ({"method": "slow"}, "unknown method"),
        ({"support": 8}, "odd"),
        ({"support": 129}, "smaller than the kernel"),
        ({"seed": -1}, "seed"),
        ({"alpha": [0.4]}, "needs 2 values"),
        ({"alpha": [0.4, -1]}, "positive"),
        ({"sigma2": 0}, "positive"),
        ({"theta": np.nan}, "finite"),
        ({"start": {"gamma": 1}}, "keys among"),
        ({"bounds": {"theta": (2, 1)}}, "above the upper"),
        ({"bounds": {"theta": 2}}, "pair"),
        ({"mask": np.zeros((3, 3))}, "mask has shape"),
        ({"noise_map": -np.ones_like(OPEN)}, "negative"),
        ({"noise_map": np.ones_like(OPEN), "sigma2": 1}, "cannot go with"),
        ({"saturation": "high"}, "saturation"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"paper": PaperSettings()}, "only to method 'paper'"),
        ({"tile": 3}, "tile"),
        ({"std": "std.tif"}, "True or False"),
    ],
)
def test_a_wrong_option_is_refused_in_one_line(arguments, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        deconvolve(OPEN, **arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"blur": "auto"}, "one blur family"),
        ({"bsnr": np.nan}, "decibels"),
        ({"alpha": [1]}, "needs 2 values"),
    ],
)
def test_simulate_refuses_wrong_options(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(SHARP, **arguments)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    shape=st.sampled_from([(8, 11), (13, 13), (11, 8, 3), (2, 8, 11), (13, 13, 1), (3, 40), (1, 1)]),
    dtype=st.sampled_from(["bool", "u1", "i1", ">i2", "u4", "i8", "f2", "f4", ">f8"]),
    content=st.sampled_from(["photograph", "noise", "one pixel", "ramp", "stripes"]),
    exponent=st.integers(-30, 30),
    seed=st.integers(0, 2**32 - 1),
)
def test_any_array_gives_a_finite_result_of_its_shape_or_a_clear_error(shape, dtype, content, exponent, seed):
    index, generator = np.arange(np.prod(shape)), np.random.default_rng(seed)
    values = {
        "photograph": OPEN[40:].ravel()[index] / 255,
        "noise": generator.uniform(size=index.size),
        "one pixel": 1.0 * (index == seed % index.size),
        "ramp": index / index.size,
        "stripes": index % 2 * 1.0,
    }[content].reshape(shape)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        image = (values * 10.0 ** (exponent if dtype.itemsize > 2 else exponent // 8)).astype(dtype)
    else:
        image = values > 0.5 if dtype.kind == "b" else (values * (0.99 * np.iinfo(dtype).max)).astype(dtype)
    try:
        result = deconvolve(image, seed=seed)
    except InputError as error:
        assert any(cause in str(error) for cause in ("too small", "constant", "missing"))
    else:
        assert result.image.shape == shape and np.isfinite(result.image).all()
        assert np.isfinite([result.sigma2, result.theta, *result.fwhm]).all()
