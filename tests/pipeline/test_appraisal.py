"""The parts of the appraisal, against answers that are found another way."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.corpus.fitting import gains
from experiments.corpus.scoring import error_forms, gain
from sapg_jax.pipeline.appraisal import blending
from sapg_jax.pipeline.appraisal.choosing import choose
from sapg_jax.pipeline.appraisal.judging import Appraisal, Decision, decide
from sapg_jax.pipeline.appraisal.rule import HYPOTHESES, UNBLENDED, Forecast, fitted_rule
from sapg_jax.pipeline.appraisal.signs import signs_of
from tests.examples import SHARP, default_result

SHARES = np.array([0.2, 0.7, 1.0, 0.4])


def with_channel(result):
    return replace(result, **{name: getattr(result, name)[..., None] for name in ("image", "observed", "missing")})


def test_blending_in_strips_is_blending_the_whole(monkeypatch):
    observed, restored = np.random.default_rng(0).normal(size=(2, 70, 30, 3))
    expected = observed + sum(map(np.multiply, SHARES, blending.parts_of(restored - observed)))
    monkeypatch.setattr(blending, "STRIP", 16)
    blending.blend(observed, restored, np.zeros(observed.shape, bool), SHARES)
    np.testing.assert_allclose(restored, expected, atol=1e-12)


def test_no_share_gives_the_input_but_for_its_repairs():
    observed, restored = np.random.default_rng(0).normal(size=(2, 20, 30, 3))
    missing = observed > 2
    expected = np.where(missing, restored, observed)
    blending.blend(observed, restored, missing, np.zeros(4))
    np.testing.assert_allclose(restored, expected, atol=1e-12)


def test_the_stored_forms_give_the_gain_of_a_blend():
    result = default_result()
    blending.blend(
        result.observed[..., None], image := result.image[..., None].copy(), result.missing[..., None], SHARES
    )
    measured = gain(replace(result, image=image[..., 0]), SHARP)
    assert gains(error_forms(result, SHARP), SHARES) == pytest.approx(measured, abs=0.02)


@pytest.mark.parametrize("sign", UNBLENDED)
def test_skies_volumes_and_fields_are_kept_whole(sign):
    signs = signs_of(with_channel(default_result()))
    plain, special = fitted_rule("photographs").forecasts([signs, signs | {sign: 1.0}])
    assert plain.shares.min() < 1 == special.shares.min()


def test_the_signs_do_not_depend_on_the_units():
    result = with_channel(default_result())
    scaled = replace(
        result, image=result.image / 50 + 7, observed=result.observed / 50 + 7, sigma2=result.sigma2 / 2500
    )
    assert signs_of(scaled) == pytest.approx(signs_of(result), abs=0.01)


@pytest.mark.parametrize(
    ("hoped", "found", "blurred", "tried", "best"),
    [
        ([5, 1, 1, 0], [5, 9, 9, 9], 0.99, ["shake"], "shake"),
        ([1, 4, 0, 0], [1, 4, 0, 0], 0.99, ["shake", "shape"], "shape"),
        ([2, 4, 0, 0], [2, 1, 0, 0], 0.99, ["shake", "shape"], "shake"),
        ([0.1, -1, -1, 0], [0.1, 0, 0, 0], 0.99, ["shake", "noise"], "noise"),
        ([5, 1, 1, 0], [5, 9, 9, 9], 0.8, ["shake", "noise"], "noise"),
    ],
)
def test_only_promising_hypotheses_are_tried_and_the_best_is_kept(hoped, found, blurred, tried, best):
    asked = []

    def attempt(name):
        asked.append(name)
        forecast = Forecast(SHARES, found[HYPOTHESES.index(name)], np.array(hoped), *[0.5] * 4, blurred, 0.5)
        return Appraisal(forecast, Decision("restored", True, None))

    assert (choose(HYPOTHESES, attempt), asked) == (best, tried)


@pytest.mark.parametrize(("gain", "verdict"), [(1.0, "left-alone"), (5.0, "restored")])
def test_faint_grain_stays_unless_it_is_most_of_the_error(gain, verdict):
    forecast = Forecast(SHARES, gain, np.zeros(4), 0.9, 0.0, 0.9, 0.0, 0.1, 0.0)
    assert decide({"none blur": 1.0, "visible change": np.log(0.005)}, forecast, 0.1).verdict == verdict
