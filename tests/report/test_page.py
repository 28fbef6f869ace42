import base64
import io
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from sapg_jax.plots.stretch import choose_stretches
from sapg_jax.report import render_report
from sapg_jax.report.pictures import viewer_layers
from sapg_jax.result.figures import view_of
from tests.files.results import NOISE
from tests.report.examples import awkward_results, make_result

AWKWARD = awkward_results()
ALWAYS = {"viewer", "estimates", "kernel", "residual"}
EXTRA_SECTIONS = [{"uncertainty"}, {"traces", "uncertainty"}, set(), set()]


def decoded(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


@pytest.mark.parametrize(("name", "extra"), list(zip(AWKWARD, EXTRA_SECTIONS, strict=True)))
def test_a_page_has_only_the_sections_that_its_result_can_fill(name, extra):
    page = render_report(AWKWARD[name], title="caf\udce9.png")
    assert set(re.findall(r'<(?:section|details) id="(\w+)"', page)) == ALWAYS | extra
    assert b"<h1>caf?.png</h1>" in page.encode()


def test_the_page_shows_the_noise_as_text():
    page = render_report(make_result(noise=replace(NOISE, kinds=("<i>jpeg",))), title="a")
    assert re.search(r"JPEG quality</t[dh]>\s*<td[^>]*>90<", page)
    assert "&lt;i&gt;jpeg" in page and "<i>" not in page


def test_a_24_megapixel_frame_gets_an_exact_crop_without_being_copied():
    observed = np.tile(np.arange(250, dtype=np.uint8), (4000, 24))
    restored = observed.astype(np.float32)
    restored[3000:3100, 5000:5100] = 255
    unused = np.broadcast_to(False, observed.shape)
    view = view_of(make_result(observed, image=restored, residual=restored, missing=unused))
    tracemalloc.start()
    try:
        whole, crop = viewer_layers(view, choose_stretches(view))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < restored.nbytes
    assert whole[:4] == (0, 0, 6000, 4000)
    assert decoded(whole.after).shape == (1000, 1500, 3)
    window = np.s_[crop.top : crop.top + crop.height, crop.left : crop.left + crop.width]
    np.testing.assert_array_equal(decoded(crop.before), observed[window])
    np.testing.assert_array_equal(decoded(crop.after), restored[window])
    assert np.count_nonzero(decoded(crop.after) == 255) == 100 * 100
