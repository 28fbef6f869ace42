"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

FAMILIES = "gaussian, laplace, moffat, elliptical, disc, soft-disc, motion, airy, zernike or none"
"""Spelled out because the model's own table would import JAX, and --help should be instant."""
MODEL, PARAMETERS, READING, WRITING, RUNNING = "Model", "Parameters", "Input", "Output", "Running"
MAIN, MICROSCOPE = "Main options", "Microscope (each implies --volume, and overrides the file)"


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    """Declare an option with its place and its words in --help."""
    return typer.Option(*names, metavar=metavar or " ", help=text, rich_help_panel=panel, **more)


Support = Annotated[
    int | None,
    option(
        MODEL, "N", "The width of the kernel in pixels, an odd number. By default it is chosen to hold the whole blur."
    ),
]
Boundary = Annotated[
    str | None,
    option(
        MODEL, "NAME", "Use open (default) if the scene goes on past the image's edges, or periodic if it wraps around."
    ),
]
Seed = Annotated[int, option(RUNNING, "N", "Seed the random numbers. The same seed gives the same result.")]
Force = Annotated[bool, option(WRITING, None, "Replace output files that already exist.", "--force", "-f")]
Quiet = Annotated[bool, option(RUNNING, None, "Print only warnings and errors.", "--quiet", "-q")]
SaveKernel = Annotated[str | None, option(WRITING, "FILE", "Save the kernel (the point spread function) as an image.")]
White = Annotated[float | None, option(WRITING, "LEVEL", "Show this pixel value as white in a PNG or JPEG output.")]
Part = Annotated[
    str | None,
    option(
        READING,
        "PART",
        "If the file holds several images, read this FITS HDU (number or name) "
        "or this series (number) of a TIFF or a microscope's file.",
        "--hdu",
        "--series",
    ),
]
MaxPixels = Annotated[int, option(READING, "N", "Refuse a file that has more than this many pixels.", min=1)]
Input = Annotated[Path, typer.Argument(metavar="IN", help="The sharp image, in any format that restore reads.")]


def given(**values: Any) -> dict[str, Any]:
    """Keep the options that the user gave, so that the library's defaults are the only ones."""
    return {name: value for name, value in values.items() if value is not None}
