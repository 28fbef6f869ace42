"""Pictures under blurs that only edges show, and their results, which several test files share."""

from functools import cache

import numpy as np
from scipy import ndimage

from sapg_jax import deconvolve
from tests.examples import SHARP, degrade, gaussian_kernel

SUPPORT = 31
DOWN, RIGHT = np.indices((SUPPORT, SUPPORT)) - SUPPORT // 2

HOOK = np.zeros((SUPPORT, SUPPORT))
HOOK[13, 13:22] = HOOK[13:22, 13] = 1
HOOK = ndimage.gaussian_filter(HOOK / HOOK.sum(), 0.6)


def lit_disc():
    kernel = np.clip(8.5 - np.hypot(DOWN, RIGHT), 0, 1) * (1 + RIGHT / 12)
    return kernel / kernel.sum()


def shaken():
    return degrade(SHARP, HOOK, 40)[0]


@cache
def result_for(name):
    image, blur = {
        "shake": (shaken(), "auto"),
        "lens": (degrade(SHARP, lit_disc(), 40)[0], "auto"),
        "smooth": (degrade(SHARP, gaussian_kernel((0.5, 0.5), 15), 40)[0], "free"),
    }[name]
    return deconvolve(image, blur, support=SUPPORT, noise="white")
