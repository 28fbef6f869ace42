"""Planes of fluorescence, planets, raw stars as kernels, and skies that are undersampled or not linear."""

import numpy as np
import pytest
import skimage.data
from scipy import ndimage, signal, special

import sapg_jax
from experiments.corpus import instruments
from experiments.simulated import seeing, sky_fields
from experiments.simulated.sky_fields import NOISE, Seeing
from sapg_jax import InputError
from sapg_jax.pipeline.fidelity import LOUDEST, flux_change, unsupported_power
from sapg_jax.pipeline.prepare.star_kernel import from_stars
from sapg_jax.stars.limb import find_limb, fit_limb

pytestmark = pytest.mark.slow
OPTICS = {"na": 1.4, "wavelength": 520, "voxel": (50, 50)}
SEEING = Seeing(3.5, 3.0)


def noise(shape, seed):
    return np.random.default_rng(seed).normal(size=shape)


def codes(result):
    return {warning.code for warning in result.warnings}


def gain(result, truth):
    return 10 * np.log10(np.mean((result.observed - truth) ** 2) / np.mean((result.image - truth) ** 2))


def threads(side=96, seed=0):
    """Give curved threads of unit brightness on black."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 9)
    return np.exp(-((field / np.hypot(*np.gradient(field)) / 0.8) ** 2)) * (
        np.hypot(*np.indices((side, side)) - 48) < 38
    )


def counted(scene, kernel, seed=1):
    return np.random.default_rng(seed).poisson(signal.fftconvolve(scene, kernel, "same").clip(0))


def airy(optics):
    radius = 2 * np.pi * optics["na"] / optics["wavelength"] * optics["voxel"][0] * np.hypot(*np.mgrid[-15:16, -15:16])
    kernel = (2 * special.j1(radius + 1e-9) / (radius + 1e-9)) ** 2
    return kernel / kernel.sum()


@pytest.mark.parametrize("brightness", [1.5, 150])
def test_counted_photons_keep_their_flux_and_stay_positive(brightness):
    frame = counted(scene := brightness * threads(), airy(OPTICS))
    result = sapg_jax.sharpen(frame)
    assert result.settings["prior"] == "fluorescence" and result.image.min() >= 0 and result.noise.outliers == 0
    assert result.image.sum() == pytest.approx(frame.sum(), rel=0.005) and gain(result, scene) > 1
    assert np.mean(frame == 0) > (0.9 if brightness < 2 else 0)


def test_a_plane_takes_its_blur_from_the_optics():
    frame = counted(scene := 150 * threads(), airy(OPTICS))
    result = sapg_jax.deconvolve(frame, optics=OPTICS)
    assert result.blur == "widefield" and result.fwhm == pytest.approx([0.514 * 520 / 1.4 / 50] * 2, rel=0.15)
    assert gain(result, scene) > 3


def test_each_channel_has_its_own_optics_and_transmitted_light_passes_through():
    frames = np.stack([counted(150 * threads(), airy(OPTICS), seed) for seed in range(3)], axis=-1)
    result = sapg_jax.sharpen(frames, optics=OPTICS | {"wavelength": [520, None, 520], "pinhole": [None, None, 0.8]})
    assert [plane.blur for plane in result.planes] == ["widefield", "none", "confocal"]
    assert np.array_equal(result.image[..., 1], frames[..., 1]) and "left-unchanged" not in codes(result)


def test_a_hot_pixel_among_photons_is_filled_in_unless_that_is_switched_off():
    frame = counted(150 * threads(), airy(OPTICS))
    frame[40, 50] = 900
    assert sapg_jax.deconvolve(frame).image[40, 50] < 300
    assert sapg_jax.deconvolve(frame, defects=False).image[40, 50] == 900


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"blur": "confocal"}, "needs na"),
        ({"prior": "fluorescence", "blur": "disc"}, "takes the blur gaussian"),
        ({"optics": OPTICS, "varying": True}, "cannot go with a plane of fluorescence"),
        ({"optics": OPTICS, "volume": True}, "three sides"),
        ({"blur": np.ones((3, 9, 9))}, "raw picture of lone stars"),
    ],
)
def test_what_a_plane_cannot_do_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        sapg_jax.deconvolve(threads(), **options)


def test_changed_flux_and_invented_ripples_are_measured():
    before = 100 + noise((96, 96), 0)
    assert flux_change(before, 1.03 * before, before > 0) == pytest.approx(0.03)
    maze = 100 + 3 * np.sin(np.arange(96) / 1.5) * np.ones((96, 1))
    assert unsupported_power(before, ndimage.gaussian_filter(before, 1), 4) < 1 < LOUDEST
    assert unsupported_power(before, maze, 4) > LOUDEST


def planet(seed, lit=1.0):
    generator = np.random.default_rng(seed)
    light = instruments.mottled_disc(generator) * np.clip((np.arange(192) - 96) / 40 + 2 * lit, 0, 1)
    return sky_fields.observe(light, np.zeros((0, 3)), SEEING, generator)


@pytest.mark.parametrize(("seed", "lit"), [(0, 1), (1, 2), (2, 0.2)])
def test_a_limb_gives_the_width_of_the_blur(seed, lit):
    assert fit_limb(find_limb(planet(seed, lit).observed)).fwhm == pytest.approx(SEEING.seen_fwhm(), rel=0.1)


@pytest.mark.parametrize("name", ["camera", "coins", "shepp_logan_phantom", "horse"])
def test_other_pictures_have_no_limb(name):
    assert find_limb(ndimage.gaussian_filter(getattr(skimage.data, name)() * 1.0, 1.5)) is None


def raw_stars(places, side, seed, blur=SEEING):
    stars = np.c_[places, np.full(len(places), 400 * NOISE / blur.kernel().max())]
    return sky_fields.observe(np.zeros((side, side)), stars, blur, np.random.default_rng(seed)).observed


@pytest.mark.parametrize("pictures", [[[(20.4, 37.7)]], [[(14.2, 15.5), (47.6, 44.1)], [(33.3, 21.8)]]])
def test_raw_stars_are_centred_cleaned_and_averaged(pictures):
    kernel, note = from_stars([raw_stars(places, 64, seed) for seed, places in enumerate(pictures)])
    true = SEEING.image(*np.mgrid[: len(kernel), : len(kernel)] - len(kernel) // 2)
    assert np.abs(kernel - true).sum() < 0.1 and ("3 raw sources" in note) == (len(pictures) > 1)


def test_a_clean_kernel_and_a_noisy_path_are_not_taken_for_raw_stars():
    path = np.pad(np.eye(15), 8) + 0.02 * noise((31, 31), 0)
    assert from_stars([SEEING.kernel()]) is None and from_stars([ndimage.gaussian_filter(path, 0.6)]) is None


def test_a_planet_is_restored_with_no_kernel_and_with_a_raw_star_that_is_too_wide():
    sky = planet(1, 2)
    alone = sapg_jax.sharpen(sky.observed)
    given = sapg_jax.sharpen(sky.observed, psf=raw_stars([(20.4, 37.7)], 64, 0, SEEING._replace(fwhm=4.2)))
    assert alone.blur == "moffat" and alone.verdict == "restored" and gain(alone, sky.truth()) > 3
    assert any("stretched by 0.9" in note for note in given.notes) and gain(given, sky.truth()) > 1


def test_stars_of_one_pixel_are_no_hot_pixels():
    generator, blur = np.random.default_rng(0), Seeing(0.7, 4.0)
    stars = sky_fields.scattered(128, 60, blur, generator, 2.5)
    frame = sky_fields.observe(np.zeros((128, 128)), stars, blur, generator).observed
    for result in (sapg_jax.sharpen(frame), sapg_jax.deconvolve(frame)):
        assert result.settings["prior"] == "points" and result.noise.outliers == 0
        at = tuple(np.rint(stars[:, :2]).astype(int).T)
        before, after = (ndimage.uniform_filter(each - sky_fields.SKY, 5)[at] for each in (frame, result.image))
        assert after.sum() == pytest.approx(before.sum(), rel=0.01)


@pytest.mark.parametrize(("seed", "stars"), [(0, 100), (1, 30)])
def test_a_plate_is_measured_on_its_faint_stars_or_doubted(seed, stars):
    """Its bright stars are 1.6 to 2 times as wide as its blur. In the crowded one, few of the faint are detected."""
    frame, blur = seeing.frame_of("plate", stars, np.random.default_rng(seed))
    result = sapg_jax.sharpen(frame)
    assert np.mean(result.fwhm) == pytest.approx(blur.seen_fwhm(), rel=0.2 if result.verdict == "doubtful" else 0.1)


def test_a_galaxy_with_three_stars_is_a_doubtful_sky():
    generator = np.random.default_rng(0)
    stars = np.c_[[(20.3, 25.6), (100.2, 30.4), (95.7, 105.1)], np.full(3, 200 * NOISE / SEEING.kernel().max())]
    result = sapg_jax.sharpen(
        sky_fields.observe(sky_fields.galaxies(128, 0, 3, generator), stars, SEEING, generator).observed
    )
    assert result.settings["prior"] == "points" and result.verdict == "doubtful" and codes(result) == {"vague-blur"}
    assert np.mean(result.fwhm) == pytest.approx(SEEING.seen_fwhm(), rel=0.05)


def test_spots_stay_whole_under_a_focus_of_many_voxels():
    scene, point = np.zeros((48, 24, 24)), np.zeros((21, 7, 7))
    scene[tuple(np.random.default_rng(0).integers(4, [44, 20, 20], (12, 3)).T)], point[10, 3, 3] = 4000, 1
    scene, kernel = ndimage.gaussian_filter(scene, 0.8) + 1, ndimage.gaussian_filter(point, (3.3, 0.7, 0.7))
    result = sapg_jax.deconvolve(counted(scene, kernel), kernel)
    assert result.image.max() < 1.5 * scene.max() and gain(result, scene) > 2


def test_a_bright_rim_is_not_gathered_into_stars():
    generator = np.random.default_rng(3)
    stars = sky_fields.scattered(160, 60, SEEING, generator, 2.0)
    frame = sky_fields.observe(np.zeros((160, 160)), stars, SEEING, generator).observed
    frame = np.hstack([frame, np.median(frame) + NOISE * noise((160, 24), 4)])
    frame[:, -4:] += NOISE * np.array([0.4, 0.8, 1.6, 3.2])
    result = sapg_jax.sharpen(frame)
    assert result.settings["prior"] == "points" and (result.image - frame)[:, -4:].max() < 4 * NOISE


def test_three_bright_stars_on_a_dark_sky_are_stars_and_not_a_specimen():
    frame, true = seeing.frame_of("field", 3, np.random.default_rng(142))
    result = sapg_jax.sharpen(frame)
    assert (result.settings["prior"], result.verdict) == ("points", "doubtful")
    assert np.sqrt(np.prod(result.fwhm)) == pytest.approx(true.seen_fwhm(), rel=0.1)
