"""``sapg-jax simulate``: blur a sharp image and add noise."""

from typing import Annotated

import numpy as np

import sapg_jax
from sapg_jax.cli import console, options, values
from sapg_jax.cli.cache import compilation_cache
from sapg_jax.cli.destinations import IMAGE, KERNEL, check_absent, plan, together
from sapg_jax.cli.options import MODEL, WRITING, given, option
from sapg_jax.cli.saving import write_kernels
from sapg_jax.files import read_image, write_image
from sapg_jax.files.image_file import MAX_PIXELS, guess_channel_axis
from sapg_jax.files.images import check_holds


def simulate(
    path: options.Input,
    output: Annotated[str, option(WRITING, "OUT", "Write the blurred, noisy image here.", "--output", "-o")],
    blur: Annotated[str, option(MODEL, "NAME", f"The family (shape) of the blur: {options.FAMILIES}.")] = "gaussian",
    alpha: Annotated[
        str | None,
        option(
            MODEL,
            "A [B ...]",
            "The blur's parameters, such as a disc's radius in pixels. By default a typical blur is used.",
        ),
    ] = None,
    bsnr: Annotated[
        float,
        option(
            MODEL, "DB", "The signal-to-noise ratio of the blurred image, in decibels. A lower one adds more noise."
        ),
    ] = 30.0,
    support: options.Support = None,
    boundary: options.Boundary = None,
    part: options.Part = None,
    max_pixels: options.MaxPixels = MAX_PIXELS,
    save_kernel: options.SaveKernel = None,
    white: options.White = None,
    force: options.Force = False,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Blur a sharp image and add noise, to test a restoration against a known truth."""
    parameters = None if alpha is None else values.numbers(alpha, "--alpha")
    (job,) = plan([path], {IMAGE: output, KERNEL: save_kernel})
    if not force:
        check_absent(job.outputs.values())
    source = read_image(path, max_pixels=max_pixels, part=part)
    check_holds(job.outputs[IMAGE], source, white)

    # The library takes only a short last axis for channels. Any others go in front, as a stack.
    axis = source.channel_axis
    moved = 0 if axis is None or axis == guess_channel_axis(source.data.shape) else axis
    settings = given(alpha=parameters, bsnr=bsnr, support=support, boundary=boundary, seed=seed)
    with compilation_cache():
        simulation = sapg_jax.simulate(np.moveaxis(source.data, moved, 0), blur.lower(), **settings)
    with together(job.outputs, force) as paths:
        notes = write_image(paths[IMAGE], np.moveaxis(simulation.image, 0, moved), source, white=white)
        if KERNEL in paths:
            write_kernels(paths[KERNEL], [simulation.kernel], source)
    if not quiet:
        rows, columns = simulation.kernel.shape
        console.say(f"Blurred by a {columns} × {rows} px {blur} kernel; noise σ² {simulation.sigma2:.4g}")
        for note in (*source.notes, *notes):
            console.say(f"Note: {note}")
        console.say(f"Wrote {', '.join(map(str, job.outputs.values()))}")
