import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from sapg_jax.errors import InputError
from sapg_jax.files import load_result, save_json, save_result
from sapg_jax.files.estimates import read_estimates
from tests.files.results import KERNEL, NOISE, small_result, two_channels

FIXTURES = Path(__file__).with_name("version1")
"""Written by the first release. Never write them again: every later release must open them as they are."""


@pytest.mark.parametrize("make", [small_result, two_channels])
def test_a_saved_result_comes_back_whole(tmp_path, make):
    save_result(tmp_path / "a.result", make())
    np.testing.assert_equal(asdict(load_result(tmp_path / "a.result")), asdict(make()))


def test_the_noise_of_each_plane_is_saved(tmp_path):
    first, second = two_channels().planes
    result = replace(two_channels(), noise=NOISE, planes=(replace(first, noise=NOISE), second))
    save_result(tmp_path / "a.npz", result)
    save_json(tmp_path / "a.json", result)
    assert load_result(tmp_path / "a.npz").noise == NOISE
    for name in ("a.npz", "a.json"):
        assert [read_estimates(tmp_path / name, plane).noise for plane in (0, 1)] == [NOISE, second.noise]


def test_a_version_1_archive_opens():
    np.testing.assert_equal(asdict(load_result(FIXTURES / "result.npz")), asdict(two_channels()))
    assert read_estimates(FIXTURES / "result.npz", 1).sigma2 == 9.0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_json_opens_however_an_editor_saved_it(tmp_path, encoding):
    text = (FIXTURES / "result.json").read_text(encoding="utf-8")
    (tmp_path / "a.json").write_text(text, encoding=encoding, newline="\r\n")
    estimates = read_estimates(tmp_path / "a.json")
    np.testing.assert_array_equal(estimates.kernel, KERNEL)
    assert estimates[1:4] == (4.5, 0.0625, [0.125, 0.0, -0.25, 0.0])


def test_json_is_strict_and_keeps_every_version_1_key(tmp_path):
    save_json(tmp_path / "a.json", small_result(), pixel_size=(2.0, 0.5, "µm"))
    record = json.loads((tmp_path / "a.json").read_bytes(), parse_constant=pytest.fail)
    assert record["fwhm_physical"] == {"value": [2.5, 1.0], "unit": "µm"}
    assert record["standard_errors"]["theta"] is None
    first = json.loads((FIXTURES / "result.json").read_bytes())
    assert {key: record[key] for key in first} == first


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade sapg-jax"),
        ({"format_version": "1"}, 'must be a number, not "1"'),
        ({"sigma2": "4,5"}, '"sigma2" must be a positive number, not "4,5"'),
        ({"theta": -1}, '"theta" must be a positive'),
        ({"kernel": [[1, 2], [3]]}, "all of one length"),
        ({"beta": "none"}, '"beta"'),
        ({"settings": {}}, '"prior"'),
        ({"noise": "white"}, '"noise" must be an object'),
        ({"noise": {"gain": -2}}, '"gain" of its "noise" must be a positive number, not -2'),
        ({"noise": {"correlation": [0.5]}}, "two numbers"),
        ({"planes": [1]}, '"planes"'),
    ],
)
def test_an_edited_value_that_makes_no_sense_is_named(tmp_path, change, cause):
    record = json.loads((FIXTURES / "result.json").read_bytes())
    (tmp_path / "a.json").write_text(json.dumps(record | change))
    with pytest.raises(InputError, match=cause):
        read_estimates(tmp_path / "a.json")


def test_several_planes_need_a_choice():
    with pytest.raises(InputError, match=r"as in 'result.npz\[0\]'"):
        read_estimates(FIXTURES / "result.npz")
    with pytest.raises(InputError, match="has no 2"):
        read_estimates(FIXTURES / "result.npz", 2)


@pytest.mark.parametrize("read", [load_result, read_estimates])
def test_foreign_and_truncated_archives_are_refused(tmp_path, read):
    np.savez(tmp_path / "foreign.npz", image=KERNEL)
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "result.npz").read_bytes()[:900])
    with pytest.raises(InputError, match="not a result saved by sapg-jax"):
        read(tmp_path / "foreign.npz")
    with pytest.raises(InputError, match=r"whole|truncated"):
        read(tmp_path / "cut.npz")
