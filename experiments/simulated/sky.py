"""Stars on galaxies: against Richardson–Lucy with the true kernel, and on close pairs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.signal import fftconvolve

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.plots import picture_rows
from experiments.real.photometry import before_and_after
from experiments.simulated.sky_fields import NOISE, SKY, Seeing, pairs, stars_on_galaxies
from sapg_jax.files import read_image
from sapg_jax.pipeline.prepare.arrays import checked_arrays
from sapg_jax.pipeline.prepare.request import Reading
from sapg_jax.pipeline.sky.recognise import detect_stars

SEEINGS = (Seeing(1.6, 3.0), Seeing(2.2, 2.5), Seeing(3.0, 4.765), Seeing(3.0, 3.0, 1.4), Seeing(4.5, 3.0))
DECADES = (1.5, 2.7)
"""The stars' peaks run from three times the noise over so many decades: to 100 times it, or to 1,500."""
ITERATIONS = 500
RIM = 12
"""Pixels left out of the scores on each side, where Richardson–Lucy has no data from beyond the frame."""
DIP = 0.8
"""Two stars are separated if the light midway is below this share of that at the fainter, near Rayleigh's 0.81."""


def _errors(image: np.ndarray, truth: np.ndarray, galaxies: np.ndarray) -> np.ndarray:
    """Give the mean squared error in dB: of the scene, of its asinh, and of its `galaxies` away from the stars."""
    stretched = np.arcsinh((image - SKY) / (3 * NOISE)) - np.arcsinh((truth - SKY) / (3 * NOISE))
    linear, stretched, galaxies = (part[RIM:-RIM, RIM:-RIM] for part in (image - truth, stretched, galaxies))
    return 10 * np.log10([np.mean(linear**2), np.mean(stretched**2), np.mean(linear[galaxies] ** 2)])


def richardson_lucy(
    observed: np.ndarray, kernel: np.ndarray, background: float, iterations: int
) -> Iterator[np.ndarray]:
    """Yield the iterates, with a known `background` held out of them."""

    def blurred(image: np.ndarray, by: np.ndarray) -> np.ndarray:
        return fftconvolve(np.pad(image, len(by) // 2, mode="symmetric"), by, mode="valid")

    scene = np.full(observed.shape, observed.mean() - background)
    for _ in range(iterations):
        scene = scene * blurred(observed / (blurred(scene, kernel) + background), kernel[::-1, ::-1])
        yield scene + background


def against_richardson_lucy(side: int, seeing: Seeing, decades: float, seed: int, iterations: int) -> Row:
    """Score the defaults, and the iterate of least error of Richardson–Lucy, without and with the true sky level."""
    sky = stars_on_galaxies(side, seeing, seed, stars=side**2 // 1000, discs=side**2 // 4000, decades=decades)
    result, truth, fwhm = sapg_jax.deconvolve(sky.observed), sky.truth(), seeing.seen_fwhm()
    starless = np.asarray(ndimage.distance_transform_edt(truth - sky.galaxies < SKY + 1e-6)) > 2 * fwhm
    score = partial(_errors, truth=truth, galaxies=starless & (sky.galaxies > 3 * NOISE))
    errors = {"ours": score(result.image)}
    for name, level in (("rl", 0.0), ("rl_with_sky", SKY)):
        iterates = richardson_lucy(sky.observed, seeing.kernel(), level, iterations)
        errors[name] = min(map(score, iterates), key=lambda scores: scores[0])
    row = seeing._asdict() | {
        "decades": decades,
        "blur": result.blur,
        "fwhm_error": np.prod(result.fwhm) ** 0.5 / fwhm - 1,
    }
    for k, measure in enumerate(("linear", "asinh", "galaxies")):
        row |= {f"{measure}_{name}_db": score(sky.observed)[k] - scores[k] for name, scores in errors.items()}
    return row | before_and_after(sky.observed, result.image, fwhm)


def separated(image: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Tell for each pair of positions whether the image dips between them."""
    first, second, middle = (
        ndimage.map_coordinates(image - SKY, places.T, order=3)
        for places in (ends[:, 0], ends[:, 1], ends.mean(axis=1))
    )
    return middle < DIP * np.minimum(first, second)


def close_pairs(count: int, seeing: Seeing, seed: int) -> Row:
    sky = pairs(count, seeing, seed)
    ends = sky.stars[: 2 * ((count**2 + 1) // 2), :2].reshape(-1, 2, 2)
    images = {"separated": sapg_jax.deconvolve(sky.observed).image, "in_input": sky.observed, "in_truth": sky.truth()}
    return seeing._asdict() | {"pairs": len(ends)} | {name: separated(one, ends).sum() for name, one in images.items()}


def photographs(data: Path) -> Iterator[np.ndarray]:
    """Yield every ordinary picture of the public data."""
    for folder in ("paper-images", "training", "real"):
        yield from (read_image(path).data for path in sorted((data / folder).glob("*.*g")))
    for folder in ("shake", "defocus", "depth"):
        for path in sorted((data / folder).glob("*.npz")):
            with np.load(path) as arrays:
                yield from (arrays["blurred"], arrays["sharp"])


def is_sky(image: np.ndarray) -> bool:
    """Tell whether the default prior would take an image for a sky, without restoring it."""
    picture = checked_arrays(image, None, None, "auto").as_picture()
    detection = detect_stars(picture, Reading(saturation="auto", shared_blur=None, linear_light=False), expected=False)
    return detection is not None and detection.certain


def run(options: Options) -> None:
    side, count, iterations = options.size((256, 8, ITERATIONS), (128, 4, 20))
    seeings = list(enumerate(options.size(SEEINGS, SEEINGS[2:3]), start=100))
    rows = [
        remembered(options, f"sky-{k}-{decades}", against_richardson_lucy, side, one, decades, k, iterations)
        for decades in options.size(DECADES, DECADES[1:])
        for k, one in seeings
    ]
    write_table(options.out / "sky.csv", rows)
    rows = [remembered(options, f"sky-pairs-{k}", close_pairs, count, one, k) for k, one in seeings]
    write_table(options.out / "sky_pairs.csv", rows)
    sky = stars_on_galaxies(side, SEEINGS[2], 1)
    images = {"observed": sky.observed, "restored": sapg_jax.deconvolve(sky.observed).image, "truth": sky.truth()}
    stretched = [(name, np.arcsinh((image - SKY) / NOISE / 3)) for name, image in images.items()]
    picture_rows(options.out / "sky.png", [stretched], (-1, 6))
    if options.data:
        taken = [is_sky(image) for image in photographs(options.data)]
        write_table(options.out / "sky_photographs.csv", [{"photographs": len(taken), "taken_for_a_sky": sum(taken)}])
