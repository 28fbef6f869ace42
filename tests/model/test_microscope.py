"""The microscope's kernels, against psfmodels, against a separate Gibson–Lanni integral, and against closed forms."""

import jax
import numpy as np
import psfmodels
import pytest
from scipy import optimize

from experiments.simulated.specimens import OPTICS, gibson_lanni, widths
from sapg_jax.model.blurs.microscope import Optics, confocal, widefield

SHAPE = (15, 21, 21)
MICROSCOPE = Optics(**OPTICS)
FULL_REACH = (7.0, 10.0)


@jax.jit
def kernel_of(shape_of_pupil):
    return widefield(MICROSCOPE, SHAPE).kernel(jax.numpy.append(shape_of_pupil, np.array(FULL_REACH)), 1)


def independent(sample_index, depth, shift=0.0):
    """Give psfmodels' scalar kernel, sampled three times finer and summed over each pixel. Its lengths are in µm."""
    step, pixel, _ = np.array(OPTICS["voxel"]) / 1000
    fine = psfmodels.scalar_psf(
        shift + step * (np.arange(SHAPE[0]) - SHAPE[0] // 2),
        nx=3 * SHAPE[1],
        dxy=pixel / 3,
        pz=depth,
        wvl=OPTICS["wavelength"] / 1000,
        params={"NA": OPTICS["na"], "ni": OPTICS["index"], "ni0": OPTICS["index"], "ns": sample_index},
    )
    kernel = fine.reshape(SHAPE[0], SHAPE[1], 3, SHAPE[2], 3).sum(axis=(2, 4))
    return kernel / kernel.sum()


def nearest_member(kernel):
    """Give the aperture and the aberrations that fit a kernel best, and the sum of the absolute differences left."""

    def misfit(pupil):
        return np.ravel(kernel_of(pupil) - kernel) * 1e3

    fits = [optimize.least_squares(misfit, [1.25, start, 0.0], diff_step=None, jac=slopes) for start in (-0.5, 0.5)]
    best = min(fits, key=lambda fit: fit.cost)
    return best.x, np.abs(best.fun).sum() / 1e3


@jax.jit
def slopes(pupil):
    return 1e3 * jax.jacfwd(kernel_of)(pupil).reshape(-1, 3)


def test_a_perfect_objective_gives_the_kernel_of_psfmodels():
    ours = kernel_of(np.array([OPTICS["na"], 0.0, 0.0]))
    assert np.abs(ours - independent(OPTICS["index"], 0.0)).sum() < 0.02


def test_two_aberrations_stand_for_depth_in_a_watery_sample():
    trials = np.linspace(3, 6, 61)
    focus = max(trials, key=lambda shift: independent(1.38, 4.0, shift)[7, 10, 10])
    for kernel in (independent(1.38, 4.0, focus), gibson_lanni(SHAPE)):
        (aperture, aberration, _), left = nearest_member(kernel)
        assert np.abs(kernel_of(np.array([OPTICS["na"], 0.0, 0.0])) - kernel).sum() > 0.2
        assert left < 0.05 and abs(aberration) > 0.2 and aperture == pytest.approx(OPTICS["na"], rel=0.02)


def test_a_closed_pinhole_narrows_the_focus_by_the_square_root_of_two():
    fine = MICROSCOPE._replace(voxel=(100.0, 30.0, 30.0), excitation=OPTICS["wavelength"], pinhole=0.05)
    scanned = confocal(fine, SHAPE).kernel(np.array([fine.na, 0.0, 0.0]), 1)
    airy_width = 0.5145 * fine.wavelength / fine.na / 30
    assert widths(np.asarray(scanned))[0] == pytest.approx(airy_width / 1.39, rel=0.02)
