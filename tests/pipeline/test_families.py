"""Other blur families, the choice among them, and star fields."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.simulated.stars import NOISE, star_field
from sapg_jax import Model, deconvolve, restore, simulate
from tests.examples import SHARP, WRAPPED, distance, psnr

SMALL = {"boundary": "periodic", "support": 11}


def blurred(family, alpha):
    return simulate(SHARP, family, alpha, **SMALL)


@pytest.mark.slow
def test_the_evidence_names_a_motion_blur_and_finds_its_length_and_angle():
    made = blurred("motion", [9, 125])
    result = deconvolve(made.image, ["none", "gaussian", "motion"], **SMALL)
    assert result.blur == "motion" and result.warnings == []
    assert result.alpha[0] == pytest.approx(9, rel=0.05) and result.alpha[1] == pytest.approx(125, abs=3)
    best, *others = result.evidence
    assert (best.blur, best.log_evidence) == ("motion", 0)
    assert all(other.log_evidence < -100 and not other.refined for other in others)


@pytest.mark.slow
def test_the_evidence_tells_two_similar_families_apart():
    result = deconvolve(blurred("gaussian", [0.3, 0.3]).image, ["laplace", "gaussian"], **SMALL)
    assert result.blur == "gaussian" and result.evidence[1].refined
    assert result.evidence[1].log_evidence < -3 * result.evidence[1].error < 0


@pytest.mark.slow
def test_a_sharp_picture_is_left_alone():
    result = deconvolve(SHARP, ["gaussian", "none"], **SMALL)
    assert result.blur == "none" and any("unchanged" in note for note in result.notes)
    np.testing.assert_array_equal(result.image, SHARP)
    with_wire = np.where(np.arange(128) == 40, 254.0, SHARP)
    np.testing.assert_array_equal(deconvolve(with_wire, ["gaussian", "none"], **SMALL).image, with_wire)


def test_the_papers_rule_takes_the_smallest_residual():
    result = deconvolve(WRAPPED, ["motion", "gaussian"], selection="residual", **SMALL)
    assert result.evidence[0].residual < result.evidence[1].residual and result.blur == result.evidence[0].blur
    assert result.evidence[0].residual == pytest.approx(np.mean(result.residual**2), rel=1e-3)


@pytest.mark.slow
def test_a_function_works_as_a_family():
    def comet(alpha):
        down, right = np.mgrid[-5:6, -5:6]
        return jnp.where((right >= 0) & (abs(down) <= 1), jnp.exp(-right / alpha[0]), 0.0)

    made = blurred(np.asarray(comet([3.0])), None)
    result = deconvolve(made.image, comet, "tv", "periodic", bounds={"alpha": ([0.5], [20])})
    assert result.blur == "comet" and distance(result.kernel, made.kernel) < 0.08
    assert psnr(result.image) > psnr(made.image) + 5


def test_the_points_prior_finds_the_blur_and_keeps_flux_and_faint_stars():
    field = star_field(128, 3.0, seed=2)
    result = deconvolve(field.observed, prior="points", support=15)
    assert result.fwhm == pytest.approx((3, 3), rel=0.05) and result.warnings == []
    assert result.sigma2 == pytest.approx(NOISE**2, rel=0.1)
    checked = 0
    for position, flux, peak in zip(field.positions, field.fluxes, field.peaks, strict=True):
        if np.sort(np.hypot(*(field.positions - position).T))[1] > 12 and np.all(abs(position - 64) < 56):
            near = np.hypot(*(np.indices((128, 128)) - position[:, None, None])) < 5
            restored = (result.image - field.sky)[near]
            assert restored.sum() == pytest.approx(flux, rel=0.02, abs=3 * NOISE * near.sum() ** 0.5)
            assert restored.max() > peak
            checked += 1
    assert checked >= 5


def test_the_pure_restore_sharpens_stars_and_keeps_their_flux():
    field = star_field(128, 3.0, seed=2)
    result = deconvolve(field.observed, "gaussian", "points", support=15, sigma2=NOISE**2)
    model = Model("gaussian", 15, "points")
    pure = jax.jit(restore)(field.observed, model, model.parameters(result.theta, result.sigma2, result.alpha))
    before, after = field.observed - field.sky, np.asarray(pure) - field.sky
    assert after.max() > 3 * before.max() and after.sum() == pytest.approx(before.sum(), rel=0.02)


@pytest.mark.slow
def test_a_pupil_with_coma_is_refined_from_a_rough_start():
    made = blurred("zernike", [1.8, 0, 0, 0, 0.5, 0, 0])
    held = [None, 0, 0, 0, None, 0, 0]
    result = deconvolve(made.image, "zernike", alpha=held, start={"alpha": [2, 0, 0, 0, 0.4, 0, 0]}, **SMALL)
    assert result.alpha[4] == pytest.approx(0.5, abs=0.1) and distance(result.kernel, made.kernel) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "runs"), [([2.0, 1.2, 0.0], {"gaussian"}), ([2.0, 1.2, 40.0], {"elliptical"})])
def test_of_many_families_a_twin_or_a_hopeless_one_gets_no_run(alpha, runs):
    families = ["none", "gaussian", "elliptical", "motion"]
    result = deconvolve(blurred("elliptical", alpha).image, families, **SMALL)
    assert {row.blur for row in result.evidence if row.refined} == runs == {result.blur}
