"""The scores of the real sets, on images whose answer is known by construction."""

import numpy as np
import pytest

from experiments.real.scoring import aligned_psnr, block_gains, correlation, detail, detail_gain, new_dark_pixels


def waves(shape, down=0.0, right=0.0):
    """Sample a smooth scene, moved down and right, from its formula: no interpolation is involved."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices(shape)
    rates, phases = rng.uniform(-0.4, 0.4, (30, 2)), rng.uniform(0, 2 * np.pi, 30)
    terms = (np.cos(u * (rows - down) + v * (columns - right) + p) for (u, v), p in zip(rates, phases, strict=True))
    return 128 + 8 * sum(terms)


def noise(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("shift", [(2.25, -5.75), (-8, 8), (0, 0.5)])
def test_a_shift_is_found_to_a_quarter_of_a_pixel(shift):
    found = aligned_psnr(waves((80, 90), *shift), waves((80, 90)))
    assert found.shift == shift
    assert found.psnr > 50


def test_the_search_stops_at_eight_pixels():
    assert aligned_psnr(waves((80, 80), 8.75, 0), waves((80, 80))).shift[0] == 8


def test_the_psnr_has_a_peak_of_255_and_leaves_out_exactly_the_rim():
    truth = waves((80, 80))
    image = truth + 2.55
    image[:20] = image[-20:] = image[:, :20] = image[:, -20:] = 0
    assert aligned_psnr(image, truth).psnr == pytest.approx(40)
    image[20, 20] += 100
    assert aligned_psnr(image, truth).psnr < 38


def test_detail_keeps_the_part_of_a_wave_that_a_gaussian_of_24_pixels_removes():
    rate = 2 * np.pi / 150
    wave = np.tile(np.cos(rate * (np.arange(300) + 0.5)), (50, 1))
    np.testing.assert_allclose(detail(wave), (1 - np.exp(-((24 * rate) ** 2) / 2)) * wave, atol=1e-3)


@pytest.mark.parametrize(("exposure", "offset", "vignette", "shift"), [(1, 0, 0, 0), (40, 900, 0, 3), (40, 900, 1, -2)])
def test_the_detail_gain_ignores_exposure_shading_and_a_small_shift(exposure, offset, vignette, shift):
    shape = (300, 300)
    scene = noise(shape, 0)
    rows, columns = np.indices(shape)
    shading = vignette * 2 * np.cos(np.pi * (rows + 0.5) / 300) * np.cos(np.pi * (columns + 0.5) / 300)
    truth = np.rint(100 * (exposure * (scene + shading + 8) + offset)).astype(np.uint32)
    blurred, restored = scene + noise(shape, 1), np.roll(scene + 0.5 * noise(shape, 2), shift, axis=0)
    # The best line from x + σn to x, both of variance 1, leaves an error of σ² / (1 + σ²).
    assert detail_gain(blurred, restored, truth) == pytest.approx(10 * np.log10(0.5 / 0.2), abs=0.25)


def test_a_shift_of_four_pixels_is_not_forgiven():
    scene = noise((100, 100), 0)
    blurred = scene + noise(scene.shape, 1)
    assert detail_gain(blurred, np.roll(blurred, 4, axis=1), scene) == pytest.approx(-3, abs=0.3)


def test_a_flat_result_has_the_whole_variance_of_the_truth_as_its_error():
    scene = noise((100, 100), 0)
    assert detail_gain(scene + noise(scene.shape, 1), np.zeros_like(scene), scene) == pytest.approx(-3, abs=0.3)


def test_only_the_spoilt_block_loses():
    scene = noise((170, 170), 0)
    blurred = scene + noise(scene.shape, 1)
    restored = blurred.copy()
    restored[20:84, 84:148] = noise((64, 64), 2)
    np.testing.assert_allclose(block_gains(blurred, restored, scene, 64), [0, -3, 0, 0], atol=0.3)


def test_images_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="over 40 px"):
        aligned_psnr(np.ones((40, 60)), np.ones((40, 60)))


def test_the_correlation_of_two_waves_is_the_cosine_of_their_phase():
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False).reshape(4, 5, 6)
    assert correlation(7 + 3 * np.cos(angles + 1), np.cos(angles)) == pytest.approx(np.cos(1))


def test_only_new_dark_pixels_count():
    observed = 100 + noise((60, 60), 0)
    observed[5, 5], observed[9, 9] = 0, np.nan
    restored = observed.copy()
    restored[30, 30:33], restored[40, 40] = 93, 96.5
    assert new_dark_pixels(observed, restored) == 3
