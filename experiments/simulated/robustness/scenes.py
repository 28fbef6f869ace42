"""Made-up scenes that are unlike photographs. Each is a square whose blurred values lie between 0 and 255."""

import string
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from experiments.simulated.robustness.conditions import MARGIN, SIDE

CANVAS = SIDE + 2 * MARGIN


def text(generator: np.random.Generator) -> np.ndarray:
    size, letters = int(generator.integers(14, 36)), list(string.ascii_letters + string.digits + 12 * " ")
    page, font = Image.new("L", (CANVAS, CANVAS), 230), ImageFont.load_default(size)
    for top in range(0, CANVAS, size * 4 // 3):
        ImageDraw.Draw(page).text((0, top), "".join(generator.choice(letters, 80)), fill=25, font=font)
    return np.asarray(page, float)


def bar_code(generator: np.random.Generator) -> np.ndarray:
    """Draw bars of one to four modules or, one time in three, of equal widths, which can pass for a blur's zeros."""
    modules = generator.integers(1, 2 if generator.random() < 1 / 3 else 5, CANVAS)
    line = np.repeat(np.resize([25.0, 230.0], CANVAS), modules * generator.integers(2, 7))[:CANVAS]
    scene, border = np.full((CANVAS, CANVAS), 230.0), MARGIN + generator.integers(0, 50)
    scene[border:-border] = line
    return scene.T if generator.random() < 0.5 else scene


def _grain(generator: np.random.Generator, length: float) -> np.ndarray:
    field = ndimage.gaussian_filter(generator.standard_normal((CANVAS, CANVAS)), length)
    return field / field.std()


def cells(generator: np.random.Generator) -> np.ndarray:
    """Draw grainy ellipses with bright membranes and nuclei, on a dark ground."""
    scene, grain = np.full((CANVAS, CANVAS), 12.0), 1 + 0.12 * _grain(generator, 1.0)
    rows, columns = np.mgrid[:CANVAS, :CANVAS]
    for _ in range(generator.integers(15, 60)):
        row, column, length, breadth, angle, level = generator.uniform(
            [0, 0, 12, 8, 0, 40], [CANVAS, CANVAS, 28, 16, np.pi, 100]
        )
        turned = (rows - row + 1j * (columns - column)) * np.exp(1j * angle)
        radius = np.hypot(turned.real / length, turned.imag / breadth)
        scene = np.where(radius < 1, level * grain * (1 + (radius < 0.4) + 0.6 * (radius > 0.88)), scene)
    return np.clip(scene, 0, 255)


def stars(generator: np.random.Generator) -> np.ndarray:
    """Scatter points over two decades of flux. The brightest peaks at about 200 under the narrowest blur."""
    scene, count = np.full((CANVAS, CANVAS), 20.0), generator.integers(40, 300)
    scene[tuple(generator.integers(0, CANVAS, (2, count)))] += 1400 * 10 ** generator.uniform(-2, 0, count)
    return scene


def texture(generator: np.random.Generator) -> np.ndarray:
    """Draw a weave, or patches with sharp edges, under a fine grain."""
    if generator.random() < 0.5:
        turned = np.add.outer(np.arange(CANVAS), 1j * np.arange(CANVAS)) * np.exp(1j * generator.uniform(0, np.pi))
        frequency = 2 * np.pi / generator.uniform(8, 30)
        pattern = np.sin(frequency * turned.real) * np.sin(frequency * turned.imag)
    else:
        pattern = _grain(generator, generator.uniform(2, 6))
    return np.clip(128 + 60 * np.tanh(8 * pattern) + 12 * _grain(generator, 0.6), 0, 255)


SCENES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "text": text,
    "bar-code": bar_code,
    "cells": cells,
    "stars": stars,
    "texture": texture,
}
