"""Missing pixels, noise maps, channels and stacks."""

import numpy as np
import pytest
import skimage.color
import skimage.data
from scipy import ndimage

from sapg_jax import deconvolve
from sapg_jax.pipeline import regions, tiles
from sapg_jax.pipeline.fitting import patch
from sapg_jax.pipeline.prepare.light import decode_srgb, encode_srgb
from sapg_jax.pipeline.prepare.units import rounding_step
from tests.examples import OPEN, SHARP, default_result, degrade, distance, gaussian_kernel, psnr

HOLES = np.zeros(SHARP.shape, bool)
HOLES[20:28, 60:70] = HOLES[90:97, 30:38] = HOLES[:4, :6] = True
FAR = ndimage.distance_transform_edt(~HOLES) > 7
COLOUR = skimage.data.astronaut()[20:276:2, 100:356:2].astype(float)


def blurred_channels(kernels):
    planes = [ndimage.convolve(COLOUR[..., k], kernel) for k, kernel in enumerate(kernels)]
    return np.stack(planes, axis=-1) + 2 * np.random.default_rng(0).standard_normal(COLOUR.shape)


@pytest.mark.parametrize(
    ("image", "arguments", "kept"),
    [
        (np.where(HOLES, np.nan, OPEN), {}, np.nan),
        (np.where(HOLES, -np.inf, OPEN), {}, np.nan),
        (np.where(HOLES, 1e30, OPEN), {"mask": HOLES}, np.nan),
        (np.ma.array(np.where(HOLES, -999, OPEN), mask=HOLES), {}, np.nan),
        (np.where(HOLES, 300, OPEN), {}, 300),
        (np.where(HOLES, 65535, OPEN), {}, 65535),
        (np.where(HOLES, 300, OPEN), {"saturation": 290}, 300),
    ],
)
def test_missing_pixels_neither_spread_nor_ring(image, arguments, kept):
    result = deconvolve(image, support=7, **arguments)
    np.testing.assert_array_equal(result.missing, HOLES)
    np.testing.assert_array_equal(result.image[HOLES], kept)
    assert np.isfinite(result.image[~HOLES]).all() and str(HOLES.sum()) in result.notes[0]
    assert psnr(result.image[FAR], SHARP[FAR]) > psnr(default_result().image[FAR], SHARP[FAR]) - 0.3
    near = ~FAR & ~HOLES
    assert psnr(result.image[near], SHARP[near]) > psnr(OPEN[near], SHARP[near])


def test_a_noise_map_is_believed_and_helps():
    noise = np.where(np.arange(128) < 64, 1.0, 8.0) * np.ones((128, 1))
    observed = ndimage.convolve(SHARP, gaussian_kernel()) + noise * np.random.default_rng(0).standard_normal(
        noise.shape
    )
    mapped = deconvolve(observed, support=7, noise_map=noise)
    assert psnr(mapped.image) > psnr(deconvolve(observed, support=7).image) + 0.5
    assert distance(mapped.kernel, gaussian_kernel()) < 0.08


def test_channels_share_a_blur_and_keep_their_flux_on_any_axis():
    observed = blurred_channels([gaussian_kernel()] * 3)
    result = deconvolve(observed, support=7)
    assert distance(result.kernel, gaussian_kernel()) < 0.04 and result.sigma2 == pytest.approx(4, rel=0.06)
    assert psnr(result.image, COLOUR) > psnr(observed, COLOUR) + 3
    np.testing.assert_allclose(result.image.mean((0, 1)), observed.mean((0, 1)), rtol=2e-3)
    first = deconvolve(np.moveaxis(observed, 2, 0), support=7, channel_axis=0)
    np.testing.assert_allclose(np.moveaxis(first.image, 0, 2), result.image, atol=1e-3)


def test_grey_stored_as_colour_gives_the_grey_result():
    result, grey = deconvolve(np.stack([OPEN] * 3, axis=-1), support=7), default_result()
    assert distance(result.kernel, grey.kernel) < 0.003 and result.sigma2 == pytest.approx(grey.sigma2, rel=0.01)
    np.testing.assert_allclose(result.image[..., 0], result.image[..., 2], atol=1e-3)


def test_a_dead_channel_does_not_harm_the_others():
    result = deconvolve(np.stack([np.full_like(OPEN, np.nan), OPEN, np.full_like(OPEN, 7)], axis=-1), support=7)
    assert np.isnan(result.image[..., 0]).all() and np.allclose(result.image[..., 2], 7)
    assert psnr(result.image[..., 1]) == pytest.approx(psnr(default_result().image), abs=0.05)


def test_each_channel_can_have_its_own_blur():
    kernels = [gaussian_kernel(alpha) for alpha in ((0.3, 0.3), (0.55, 0.3), (0.3, 0.55))]
    result = deconvolve(blurred_channels(kernels), support=7, shared_blur=False)
    assert all(distance(plane.kernel, kernel) < 0.07 for plane, kernel in zip(result.planes, kernels, strict=True))


def test_a_stack_goes_plane_by_plane_and_survives_a_blank_one():
    result = deconvolve(np.stack([np.zeros_like(OPEN), OPEN]), support=7)
    np.testing.assert_array_equal(result.image, [0 * OPEN, default_result().image])
    assert [plane.blur for plane in result.planes] == ["none", "gaussian"] and result.blur == "gaussian"
    assert "plane by plane" in result.notes[0] and result.warnings[0].startswith("plane 0: it was left unchanged")
    assert "plane 1" in repr(result)


def test_linear_light_undoes_a_blur_that_happened_in_it():
    np.testing.assert_allclose(
        decode_srgb(SHARP, 255),
        255 * skimage.color.rgb2xyz(np.stack([SHARP / 255] * 3, -1))[..., 1],
        rtol=1e-4,
    )
    observed = encode_srgb(degrade(decode_srgb(SHARP, 255), gaussian_kernel(), 50)[0], 255)
    linear, plain = (deconvolve(observed, support=7, linear_light=choice).image for choice in (True, False))
    assert np.median(np.abs(linear - SHARP)) < np.median(np.abs(plain - SHARP))


def test_ringing_below_zero_in_linear_light_is_black():
    np.testing.assert_allclose(encode_srgb(np.array([-3.0, 0, 0.5, 255]), 255), [0, 0, 6.46, 255])


def test_rounding_is_found_in_any_units_and_floors_the_noise():
    assert rounding_step(np.float32(SHARP / 255).ravel()) == pytest.approx(1 / 255, rel=1e-3)
    assert rounding_step(OPEN.astype(float).ravel() * np.pi) < 1e-3
    assert deconvolve(SHARP.astype(np.uint8), support=7).sigma2 >= 0.999 / 12


@pytest.mark.slow
def test_a_large_frame_is_estimated_on_its_detailed_regions(monkeypatch):
    monkeypatch.setattr(regions, "LARGE", 20_000)
    monkeypatch.setattr(patch, "REGION_SIDE", 128)
    monkeypatch.setattr(tiles, "TILE_SIDE", 128)
    sharp = np.hstack([np.full((512, 128), 90.0), np.vstack([SHARP, SHARP[::-1]] * 2)])
    observed, _ = degrade(sharp, gaussian_kernel())
    result = deconvolve(observed, support=7)
    assert "4 detailed regions" in result.notes[-1]
    assert distance(result.kernel, gaussian_kernel()) < 0.05
    assert psnr(result.image, sharp) > psnr(observed, sharp) + 3


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("shape", [(101, 997), (300, 299), (20, 5000)])
def test_tiles_have_one_shape_and_write_each_pixel_once_from_the_right_place(shape, boundary, exact):
    index, written = np.arange(np.prod(shape)).reshape(shape), np.zeros(shape, int)
    cover = tiles.plane_tiling(shape, 128, 7)._replace(exact=exact).cover(shape, boundary)
    for down, across in cover:
        tile = index[np.ix_(down.read, across.read)]
        np.testing.assert_array_equal(tile[down.keep, across.keep], index[down.write, across.write])
        written[down.write, across.write] += 1
        for span, length in zip((down, across), shape, strict=True):
            inner = [span.write.start > 0, span.write.stop < length]
            dropped = np.array([span.keep.start, len(span.read) - span.keep.stop])
            assert np.all(dropped[np.array(inner) | (boundary == "periodic")] >= 7 + tiles.OVERLAP)
    assert np.all(written == 1) and len({(len(down.read), len(across.read)) for down, across in cover}) == 1
