import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from sapg_jax.result import summary
from sapg_jax.result.result import Evidence
from tests.files.results import NOISE
from tests.report.examples import EVIDENCE, awkward_results, make_result, noise

AWKWARD = awkward_results()


def text_rows(result):
    rows = [re.split(r"\s{2,}", line.strip()) for line in repr(result).splitlines()]
    return {name: cells for name, *cells in rows}


def test_text_gives_each_estimate_with_its_error():
    rows = text_rows(make_result(kernel=np.ones((3, 5)) / 15))
    assert rows["FWHM (h × v)"] == ["2.94 × 2.14 px"]
    assert rows["alpha_h"] == ["0.8000", "± 0.012"]
    assert rows["alpha_v"] == ["1.100", "± 0.023"]
    assert rows["noise variance σ²"] == ["4.000", "± 0.36"]
    assert rows["noise level σ"] == ["2.000", "± 0.090"]  # 0.36 / (2 σ)
    assert rows["regularisation θ"] == ["0.05000", "± 0.0010"]
    assert rows["kernel (h × v)"] == ["5 × 3 px"]


@pytest.mark.parametrize(
    ("value", "error", "cells"),
    [
        (123.45678, 0.004, ["123.457", "± 0.0040"]),
        (4321.0, 131.0, ["4321", "± 130"]),
        (54321.0, 900.0, ["54320", "± 900"]),
        (2.5e-38, 1e-40, ["2.500e-38", "± 1.0e-40"]),
        (3e9, None, ["3.000e+09"]),
        (1.0, np.inf, ["1.000", "± –"]),
        (1.0, np.nan, ["1.000", "± –"]),
        (0.0, 0.0, ["0", "± 0"]),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_needs(value, error, cells):
    result = make_result(theta=value, standard_errors={} if error is None else {"theta": error})
    assert text_rows(result)["regularisation θ"] == cells


@pytest.mark.parametrize(
    ("shape", "axis", "blur", "expected"),
    [
        ((4, 6), None, "gaussian", "6 × 4 px, gaussian blur"),
        ((4, 6, 3), -1, "none", "6 × 4 px, 3 channels, no blur"),
        ((5, 2, 4, 6), 1, "known", "6 × 4 px, 2 channels, 5 planes, known kernel"),
    ],
)
def test_the_headline_gives_width_then_height(shape, axis, blur, expected):
    assert summary.headline(make_result(np.zeros(shape), channel_axis=axis, blur=blur)) == expected


def test_the_noise_is_named_with_what_was_measured_of_it():
    white, found = text_rows(make_result()), text_rows(make_result(noise=NOISE))
    assert white["kind of noise"] == ["white"]
    assert {name: cells for name, cells in found.items() if white.get(name) != cells} == {
        "kind of noise": ["coloured, jpeg, photon, banding"],
        "noise correlation (h, v)": ["0.25, -0.12"],
        "JPEG quality": ["90"],
        "value of one photon": ["2.500"],
        "level of no photons": ["-100.0"],
        "read noise": ["3.000"],
        "banding (rows, columns)": ["1.50, 0"],
        "outliers filled in": ["1,234"],
        "kernel error / σ²": ["0.75"],
    }
    assert len(found) == len(white) + 8


def test_doubts_come_last_where_a_terminal_leaves_them_in_view():
    lines = repr(make_result(converged=False, warnings=["Too dark."], notes=["A stack."])).splitlines()
    assert lines[0].endswith(", not converged")
    assert lines[-2:] == ["Note: A stack.", "Warning: Too dark."]
    assert "not converged" not in repr(make_result())


def test_a_vector_weight_gets_a_row_for_each_component():
    rows = text_rows(make_result(theta=np.array([0.25, 0.5])))
    assert [rows[f"regularisation θ[{k}]"][0] for k in (0, 1)] == ["0.2500", "0.5000"]


def test_physical_width_uses_the_size_of_each_axis():
    rows = summary.estimates(make_result(), (-0.5, 2.0, "µm")).rows
    assert ("FWHM, physical", "1.47 × 4.28 µm", "") in rows


def test_candidates_are_listed_by_the_score_that_chose():
    rows = text_rows(make_result(evidence=EVIDENCE))
    assert rows["gaussian"] == ["0.8000, 1.100", "0.0", "chosen"]
    assert rows["moffat"] == ["0.7000, 9.000", "-41.3 ± 3.1"]
    assert rows["disc"][-1] == "not refined"
    by_residual = Evidence("gaussian", (1.0,), residual=3.14159), Evidence("none", (), residual=3.14161)
    rows = text_rows(make_result(evidence=by_residual))
    assert rows["blur"] == ["α", "mean squared residual"]
    assert rows["none"] == ["–", "3.141610"]


def test_a_long_stack_is_cut_short_and_says_so():
    planes = tuple(make_result(np.zeros((4, 4)), fwhm=(index + 1.0, 1.0)) for index in range(11))
    result = make_result(np.zeros((11, 4, 4)), planes=planes)
    rows = text_rows(result)
    assert rows["plane 7"][1] == "8.00 × 1.00 px"
    assert "plane 8" not in rows
    assert "and 3 more" in rows
    assert "and 3 more" in result._repr_html_()


def test_planes_keep_their_numbers_when_one_could_not_be_restored():
    stack = noise(4, 8, 8, 3)
    planes = tuple(make_result(stack[k], channel_axis=2, sigma2=k**2) for k in range(4))
    rows = text_rows(make_result(stack, channel_axis=-1, planes=planes))
    assert [float(rows[f"plane {k}"][2]) for k in range(4)] == [0, 1, 2, 3]


def test_html_keeps_markup_as_text():
    markup = "<b>bold</b> & $x$"
    result = make_result(blur=markup, alpha_names=(markup, "b"), warnings=[markup], notes=[markup])
    fragment = ElementTree.fromstring(result._repr_html_())
    assert fragment.find(".//b") is None
    assert "".join(fragment.itertext()).count(markup) == 4


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_results_are_summarised_without_nan(name):
    for text in repr(AWKWARD[name]), "".join(ElementTree.fromstring(AWKWARD[name]._repr_html_()).itertext()):
        assert "noise level σ" in text
        assert not re.search("nan|inf|None", text)


def test_a_summary_loads_no_plotting_library():
    script = (
        "import sys, sapg_jax.result.summary;"
        "print([name for name in ('matplotlib', 'jinja2', 'PIL') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
