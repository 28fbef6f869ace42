import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from skimage.transform import downscale_local_mean

from sapg_jax.plots import psf
from sapg_jax.plots.panels import power_spectrum, ring_average
from sapg_jax.plots.stretch import MISSING_COLOUR, choose_stretch
from sapg_jax.plots.traces import draw_traces, traces_height
from sapg_jax.plots.view import binned, most_changed_patch
from sapg_jax.result.figures import traces_of, view_of
from tests.report.examples import awkward_results, make_result, noise, star_field

AWKWARD = awkward_results()


def displayed(image, **changes):
    view = view_of(make_result(image, **changes))
    return choose_stretch(view)(view.observed).astype(int)


def by_title(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def test_overview_shows_the_input_and_the_restoration_on_one_stretch():
    observed = np.linspace(0, 255, 24 * 32).reshape(24, 32).round()
    axes = by_title(make_result(observed, image=observed // 2, std=observed + 1).plot())
    np.testing.assert_array_equal(axes["Input"].images[0].get_array()[..., 0], observed)
    np.testing.assert_array_equal(axes["Restored"].images[0].get_array()[..., 0], observed // 2)
    np.testing.assert_array_equal(axes["Posterior standard deviation"].images[0].get_array(), observed + 1)
    np.testing.assert_allclose(axes["Residual / σ"].images[0].get_array(), noise(24, 32, seed=1))
    assert {"Kernel", "alpha_h", "regularisation θ"} <= axes.keys()


def test_a_notebook_gets_one_picture_and_pyplot_none():
    formatters = pytest.importorskip("IPython.core.formatters")
    figure = make_result(trace={}).plot()
    bundle, _ = formatters.DisplayFormatter().format(figure)
    assert bundle.keys() == {"text/plain", "image/png"}
    assert Image.open(io.BytesIO(bundle["image/png"])).width == 1100
    # Only a figure with a manager is shown again when its cell ends.
    assert figure.canvas.manager is None


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_results_are_laid_out_within_the_figure(name):
    figure = AWKWARD[name].plot()
    figure.draw_without_rendering()
    for axes in figure.axes:
        box = axes.get_window_extent()
        assert figure.bbox.contains(*box.min)
        assert figure.bbox.contains(*box.max)
        assert box.width > 100


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_photograph_is_shown_as_it_is(dtype):
    photograph = np.random.default_rng(0).integers(20, 230, (16, 16, 3))
    np.testing.assert_array_equal(displayed(photograph.astype(dtype), channel_axis=-1), photograph)


def test_a_star_field_shows_faint_stars_and_keeps_bright_ones_apart():
    grey = displayed(star_field())[..., 0]
    sky = np.median(grey)
    # On a linear stretch this star would be less than one grey level above the sky.
    assert grey[20, 20] > sky + 30
    assert sky < 50
    peaks = [grey[40 + 7 * i, 30 + 37 * i % 90] for i in range(11)]
    assert np.all(np.diff(peaks) > 5)


@pytest.mark.parametrize(("scale", "offset"), [(1e-19, 0), (1, 1e9), (1e20, -1e23)])
@pytest.mark.parametrize("image", [star_field(), noise(32, 32)], ids=["stars", "noise"])
def test_units_do_not_change_the_picture(image, scale, offset):
    assert np.abs(displayed(scale * image + offset) - displayed(image)).max() <= 1


def test_missing_pixels_are_marked_and_a_hot_one_does_not_dim_the_rest():
    image = noise(128, 128)
    clean = displayed(image)
    image[0, :3] = np.nan, -np.inf, 1e9
    shown = displayed(image)
    assert shown[0, :3].tolist() == [list(MISSING_COLOUR)] * 2 + [[255] * 3]
    assert np.abs(shown - clean)[1:].max() <= 10


def test_a_faint_channel_gets_its_own_curve():
    shown = displayed(noise(32, 32, 3) * [1000, 1000, 1], channel_axis=2)
    assert np.ptp(shown[..., 2]) == 255


def test_the_plane_shown_is_the_one_that_the_estimates_describe():
    stack = noise(3, 2, 8, 10)
    planes = tuple(make_result(image, sigma2=index + 1.0) for index, image in enumerate(stack.reshape(6, 8, 10)))
    view = view_of(make_result(stack, residual=-stack, channel_axis=1, planes=planes, sigma2=4.0))
    np.testing.assert_array_equal(view.observed, np.moveaxis(stack[1], 0, -1))
    np.testing.assert_array_equal(view.residual[..., 0], -stack[1, 1])
    assert "Plane 1 of a stack of 3" in view.remark
    assert "those of channel 1" in view.remark


def test_reduction_is_a_block_mean_that_skips_missing_pixels():
    image = noise(12, 20, 2)
    expected = downscale_local_mean(image, (4, 4, 1))
    image[:4, :4], image[4, 4] = np.nan, np.inf
    expected[0, 0], expected[1, 1] = np.nan, image[4:8, 4:8].reshape(16, 2)[1:].mean(axis=0)
    np.testing.assert_allclose(binned(image, 5), expected)


def test_the_crop_goes_where_the_restoration_changed_most():
    restored = np.zeros((100, 160))
    restored[70:74, 120:124] = 1
    patch = most_changed_patch(view_of(make_result(np.zeros((100, 160)), image=restored)), 32)
    assert restored[patch].shape == (32, 32)
    assert restored[patch].sum() == 16


@pytest.mark.parametrize("missing", [0.0, 0.4])
def test_white_noise_has_unit_power(missing):
    image = 3e-19 * noise(400, 400, 1) + 1e-15
    image[np.random.default_rng(1).random(image.shape) < missing] = np.nan
    frequency, power = ring_average(power_spectrum(image, 3e-19))
    np.testing.assert_allclose(power[frequency > 0.1], 1, atol=0.15)
    assert power.mean() == pytest.approx(1, abs=0.03)


def test_a_ripple_appears_at_its_frequency():
    power = power_spectrum(np.tile(np.cos(2 * np.pi * np.arange(200) / 8), (50, 1))[..., None], 1.0)
    frequency, rings = ring_average(power)
    assert frequency[rings.argmax()] == pytest.approx(1 / 8)
    assert power.sum(axis=1).argmax() == 25


def test_profiles_and_transfer_tell_horizontal_from_vertical():
    kernel = np.outer([0.25, 0.75, 0], np.ones(5) / 5)
    profiles, transfer = Figure().subplots(1, 2)
    psf.draw_profiles(profiles, kernel)
    psf.draw_transfer(transfer, kernel)
    np.testing.assert_allclose(profiles.lines[0].get_xydata(), [(x, 1) for x in range(-2, 3)])
    np.testing.assert_allclose(profiles.lines[1].get_xydata(), [(-1, 0), (0, 1), (1, 1 / 3)])
    frequency, gain = transfer.lines[0].get_data()
    np.testing.assert_allclose(gain, np.abs(np.sinc(5 * frequency) / np.sinc(frequency)), atol=1e-12)
    assert transfer.lines[1].get_ydata()[-1] == pytest.approx(0.5)


def test_an_oblique_kernel_gets_a_profile_along_its_length():
    down, right = np.mgrid[-15:16, -15:16]
    along, across = right * np.cos(np.pi / 6) - down / 2, right / 2 + down * np.cos(np.pi / 6)
    psf.draw_profiles(axes := Figure().subplots(), np.exp(-(along**2) / 32 - across**2 / 12))
    assert axes.lines[2].get_label() == "30°"
    offsets, cut = axes.lines[2].get_data()
    np.testing.assert_allclose(cut, np.exp(-(offsets**2) / 32), atol=0.03)


def test_a_fixed_parameter_has_no_trace_but_one_on_its_bound_does():
    trace = {"theta": np.full(9, 0.05), "sigma2": np.full(9, 4.0)}
    draw_traces(figure := Figure(), traces_of(make_result(trace=trace, standard_errors={"sigma2": 0.1})))
    assert list(by_title(figure)) == ["noise variance σ²"]


def test_long_tiny_traces_are_drawn_in_full_and_to_scale():
    sigma2 = (1e-38 * (4 + 0.1 * noise(30_000))).astype(np.float32)
    draw_traces(
        figure := Figure(),
        traces_of(make_result(sigma2=4e-38, standard_errors={"sigma2": 2e-39}, trace={"sigma2": sigma2})),
    )
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), sigma2)
    assert axes.lines[1].get_ydata()[0] == 4e-38
    np.testing.assert_allclose(axes.patches[0].get_bbox().intervaly, (3.8e-38, 4.2e-38))
    assert 3e-38 < axes.get_ylim()[0] < axes.get_ylim()[1] < 5e-38


def test_empty_traces_take_no_room():
    assert traces_height(traces_of(make_result(trace={"theta": np.zeros(0), "alpha": np.zeros((9, 0))}))) == 0
