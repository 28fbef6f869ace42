"""``sapg-jax demo``: blur a bundled picture, restore it, and draw both."""

import itertools
from pathlib import Path
from typing import Annotated

import numpy as np

import sapg_jax
from sapg_jax.cli import console, options
from sapg_jax.cli.cache import compilation_cache
from sapg_jax.cli.destinations import IMAGE, check_absent, check_writable, together
from sapg_jax.cli.options import WRITING, option
from sapg_jax.cli.runs import show
from sapg_jax.errors import InputError

DEFAULT_NAME = "sapg-jax-demo"
FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
ALPHA = (0.55, 0.7)
"""Inverse widths of a blur that is plain to see, and wider than it is tall."""
BSNR = 35.0
DOTS_PER_INCH = 144
"""Shows each pixel of the picture with about one of the figure's."""


def picture() -> np.ndarray:
    """Give a photograph that scikit-image installs, so nothing is downloaded."""
    from skimage import data

    return data.camera()


def _unused_name() -> Path:
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    return next(path for ending in endings if not (path := Path(f"{DEFAULT_NAME}{ending}.png")).exists())


def demo(
    output: Annotated[
        Path | None,
        option(
            WRITING,
            "FILE",
            f"Save the figure here. The default is {DEFAULT_NAME}.png, with a number added if that exists.",
            "--output",
            "-o",
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Blur a sample photograph, restore it without knowing the blur, and save a before-and-after figure."""
    path = output or (Path(f"{DEFAULT_NAME}.png") if force else _unused_name())
    if path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"cannot tell a figure's format from {path}; end it in {', '.join(FIGURE_SUFFIXES)}")
    check_writable(path)
    if not force:
        check_absent([path])
    with console.progress_bar("demo") as progress, compilation_cache():
        from sapg_jax.model.blurs.builtin import FWHM_PER_SIGMA
        from sapg_jax.report import before_and_after

        truth = picture()
        simulation = sapg_jax.simulate(truth, "gaussian", ALPHA, BSNR)
        result = sapg_jax.deconvolve(simulation.image, progress=progress)
        with together({IMAGE: path}, force) as paths:
            before_and_after(result, truth).savefig(paths[IMAGE], dpi=DOTS_PER_INCH)
    horizontal, vertical = (FWHM_PER_SIGMA / value for value in ALPHA)
    console.say(f"Truth: gaussian blur, FWHM {horizontal:.3g} × {vertical:.3g} px, σ² {simulation.sigma2:.4g}")
    show(result)
    console.say(f"Wrote {path}\nFor your own image: sapg-jax restore IN -o OUT")
