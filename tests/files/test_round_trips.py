"""What is written and read back keeps its values, axes, pixel size and missing pixels, or a note says otherwise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapg_jax.files import ImageFile, read_image, write_image

SEEDED = settings(max_examples=60, deadline=None, derandomize=True, database=None)
SIDES = st.sampled_from([1e-6, 0.065, 0.254, 1.0, 25_400 / 300, 7e5])
SIZES = st.none() | st.tuples(SIDES, SIDES, st.sampled_from(["Å", "nm", "µm", "mm", "m", "arcsec"]))
METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0}


def channels_last(image):
    return image.data if image.channel_axis is None else np.moveaxis(image.data, image.channel_axis, -1)


@SEEDED
@given(
    stack=st.lists(st.integers(2, 3), max_size=2),
    channels=st.sampled_from([None, (3, True), (2, False), (3, False), (5, False)]),
    place=st.sampled_from([0, -3, -1]),
    dtype=st.sampled_from(["f4", "f8"]),
    size=SIZES,
    suffixes=st.lists(st.sampled_from([".tif", ".fits", ".fits.fz"]), min_size=2, max_size=2),
)
def test_a_chain_of_float_formats_loses_nothing(tmp_path_factory, stack, channels, place, dtype, size, suffixes):
    count, colour = channels or (None, True)
    generator = np.random.default_rng(0)
    data = generator.normal(size=(*stack, 6, 7, count or 1)).astype(dtype)
    data[generator.random(data.shape) < 0.1] = np.nan
    axis = count and place % data.ndim
    first = ImageFile(
        data=np.moveaxis(data, -1, axis) if count else data[..., 0], channel_axis=axis, colour=colour, pixel_size=size
    )
    image = first
    for suffix in suffixes:
        write_image(path := tmp_path_factory.getbasetemp() / f"chain{suffix}", image.data, image)
        image = read_image(path)
        np.testing.assert_array_equal(channels_last(image), channels_last(first), strict=True)
        assert image.colour == colour
        assert image.pixel_size == pytest.approx(size)


@SEEDED
@given(size=SIZES.filter(bool), suffix=st.sampled_from([".png", ".jpg", ".npy"]))
def test_a_pixel_size_comes_back_or_its_loss_is_noted(tmp_path_factory, size, suffix):
    image = ImageFile(data=np.eye(8, dtype=np.uint8), white=255, pixel_size=size)
    notes = write_image(path := tmp_path_factory.getbasetemp() / f"sized{suffix}", image.data, image)
    back = read_image(path).pixel_size
    assert notes == ([] if back else ["the output's format cannot hold the input's pixel size"])
    if back:
        np.testing.assert_allclose(np.multiply(back[:2], METRES[back[2]] / METRES[size[2]]), size[:2], rtol=0.006)
