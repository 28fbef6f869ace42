"""Sharp scenes to train on: photographs at several scales, and drawings. Each is a square, in colour or in grey."""

import string
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from sapg_jax import InputError

SIDE = 160
HELD_OUT = slice(4, None, 12)
"""These photographs, in the order of their names, are kept from training, to watch it and to check the error bars."""
Generator = np.random.Generator


def photographs(folder: Path) -> tuple[list[Image.Image], list[Image.Image]]:
    """Give the photographs to train on, and those that are held out."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".png", ".tif", ".tiff", ".jpg"))
    loaded = [Image.open(path).convert("RGB") for path in paths]
    if not loaded or min(min(image.size) for image in loaded) < SIDE:
        raise InputError(f"{folder} must hold photographs, each at least {SIDE} pixels a side")
    held = range(len(loaded))[HELD_OUT]
    return [image for k, image in enumerate(loaded) if k not in held], [loaded[k] for k in held] or loaded


def photograph(generator: Generator, images: list[Image.Image]) -> np.ndarray:
    """Cut the busier of two random squares, of any scale, tilt and tone curve."""

    def cut() -> np.ndarray:
        image = images[generator.integers(len(images))]
        side = min(SIDE * max(1.0, 2 ** generator.uniform(-0.8, 1.8)), *image.size)
        if side > 1.3 * SIDE and generator.random() < 0.4:
            image = image.rotate(generator.uniform(-30, 30), Image.Resampling.BICUBIC)
            image = image.crop((image.width // 7, image.height // 7, image.width * 6 // 7, image.height * 6 // 7))
            side = min(side, *image.size)
        left, top = (int(generator.integers(length - int(side) + 1)) for length in image.size)
        square = image.crop((left, top, left + int(side), top + int(side)))
        return np.asarray(square.resize((SIDE, SIDE), Image.Resampling.LANCZOS), float) / 255

    busier = max(cut(), cut(), key=lambda square: np.abs(np.diff(square, axis=0)).mean())
    return busier ** (2 ** generator.uniform(-0.4, 0.8))


def _grain(generator: Generator, length: float) -> np.ndarray:
    field = ndimage.gaussian_filter(generator.standard_normal((SIDE, SIDE)), length)
    return field / field.std()


def _reduced(canvas: Image.Image) -> np.ndarray:
    return np.asarray(canvas.resize((SIDE, SIDE), Image.Resampling.BOX), float) / 255


def dead_leaves(generator: Generator) -> np.ndarray:
    """Drop shapes of every size on each other, some of them striped."""
    canvas = Image.new("RGB", (3 * SIDE, 3 * SIDE), "grey")
    draw, least, tint = ImageDraw.Draw(canvas), generator.uniform(4, 30), generator.uniform(5, 40)
    rows, columns = np.ogrid[: 3 * SIDE, : 3 * SIDE]
    for radius in np.minimum(least / generator.random(int(1.2e5 / least**2)) ** 0.55, 1.5 * SIDE):
        x, y = generator.uniform(0, 3 * SIDE, 2)
        colour = tuple(np.clip(generator.uniform(20, 235) + generator.normal(0, tint, 3), 0, 255).astype(int))
        if radius > 50 and generator.random() < 0.4:
            angle, period = generator.uniform(0, np.pi), generator.uniform(9, 30)
            phase = 2 * np.pi / period * (rows * np.cos(angle) + columns * np.sin(angle))
            inside = (np.hypot(rows - y, columns - x) < radius) * (1 + np.sin(phase)) * generator.uniform(40, 127)
            canvas.paste(colour, mask=Image.fromarray(inside.astype(np.uint8)))
        elif generator.random() < 0.5:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), colour)
        else:
            draw.regular_polygon((x, y, radius), int(generator.integers(3, 6)), generator.uniform(0, 360), colour)
    return _reduced(canvas) * (1 + generator.uniform(0, 0.1) * _grain(generator, generator.uniform(1, 12)))[..., None]


def text(generator: Generator) -> np.ndarray:
    """Set random letters, plain or bold, level or tilted."""
    fine = int(generator.integers(1, 3))
    side, size = 3 * fine * SIDE // 2, fine * int(generator.integers(9, 44))
    canvas, font = Image.new("L", (side, side), 255), ImageFont.load_default(size)
    letters, bold = list(string.printable[:70] + 10 * " "), int(size > 24 and generator.random() < 0.3)
    for top in range(0, side, int(size * generator.uniform(1.1, 1.8))):
        ImageDraw.Draw(canvas).text((0, top), "".join(generator.choice(letters, 70)), 0, font, stroke_width=bold)
    canvas = canvas.rotate(generator.normal(0, 10) * (generator.random() < 0.5), Image.Resampling.BICUBIC)
    return _reduced(canvas.crop((side // 6, side // 6, side // 6 + fine * SIDE, side // 6 + fine * SIDE)))


def bars(generator: Generator) -> np.ndarray:
    """Draw bars or squares of random widths."""

    def line() -> np.ndarray:
        widths = generator.integers(1, 5, SIDE) * generator.integers(1, 8)
        return np.repeat(np.arange(SIDE), widths)[:SIDE]

    across, down = line(), line() if generator.random() < 0.4 else np.zeros(SIDE, int)
    scene = (
        generator.integers(0, 2, (SIDE, SIDE))[np.ix_(down, across)] if down.any() else np.tile(across % 2, (SIDE, 1))
    )
    angle = generator.uniform(0, 90) * (generator.random() < 0.4)
    return ndimage.rotate(scene.astype(float), angle, reshape=False, order=1, mode="reflect")


def filaments(generator: Generator) -> np.ndarray:
    """Draw thin, bending threads."""
    canvas = Image.new("L", (3 * SIDE, 3 * SIDE))
    for _ in range(generator.integers(8, 60)):
        heading = generator.uniform(0, 7) + np.cumsum(generator.normal(0, 0.12, 60))
        path = complex(*generator.uniform(0, 3 * SIDE, 2)) + np.cumsum(6 * np.exp(1j * heading))
        points = [(point.real, point.imag) for point in path]
        ImageDraw.Draw(canvas).line(points, int(generator.integers(50, 255)), int(generator.integers(2, 9)))
    return _reduced(canvas) + 0.03 * _grain(generator, 12)


def spots(generator: Generator) -> np.ndarray:
    """Scatter points and small spots, on nothing or on grainy blobs."""
    scene, count = np.zeros((SIDE, SIDE)), generator.integers(10, 300)
    scene[tuple(generator.integers(0, SIDE, (2, count)))] = 10 ** generator.uniform(-1.5, 0, count)
    scene = ndimage.gaussian_filter(scene, max(generator.uniform(-0.7, 1.5), 0))
    blobs = np.clip(generator.uniform(1, 20) * (_grain(generator, generator.uniform(3, 10)) - 0.3), 0, 1)
    blobs *= 1 + generator.uniform(0, 0.3) * _grain(generator, generator.uniform(0.5, 2))
    return scene / scene.max() + blobs * max(generator.uniform(-0.6, 1), 0)


def clouds(generator: Generator) -> np.ndarray:
    """Draw a Gaussian field, in which there is no structure to find."""
    return 0.5 + 0.1 * _grain(generator, 2 ** generator.uniform(0, 5))


DRAWINGS: dict[Callable[[Generator], np.ndarray], float] = {
    dead_leaves: 0.14,
    text: 0.05,
    bars: 0.025,
    filaments: 0.025,
    spots: 0.06,
    clouds: 0.015,
}
"""The share of each kind of drawing. The rest are photographs."""


def _softened(generator: Generator, planes: np.ndarray) -> np.ndarray:
    """Leave most scenes sharp. Some have a lens's softness, and a few have no sharp edge at all, as cells may not."""
    width = generator.choice([0, generator.uniform(0.3, 0.75), generator.uniform(0.75, 3)], p=[0.68, 0.24, 0.08])
    return ndimage.gaussian_filter(planes, width, axes=(1, 2))


def draw_scene(generator: Generator, images: list[Image.Image]) -> np.ndarray:
    """Give a scene's brightness and one of its colour differences, as two planes. Some are soft, and some grainy."""
    kind = generator.choice(len(DRAWINGS) + 1, p=[*DRAWINGS.values(), 1 - sum(DRAWINGS.values())])
    scene = photograph(generator, images) if kind == len(DRAWINGS) else list(DRAWINGS)[kind](generator)
    if scene.ndim == 2:
        return _softened(generator, np.stack([scene, np.zeros_like(scene)]))
    hue = generator.standard_normal(3)
    planes = np.stack([scene @ generator.dirichlet([4, 6, 2]), scene @ (hue - hue.mean())])
    planes = _softened(generator, planes)
    if generator.random() < 0.35:
        planes[0] += generator.uniform(0, 0.08) * planes[0].std() * _grain(generator, generator.uniform(0.1, 0.7))
    return planes
