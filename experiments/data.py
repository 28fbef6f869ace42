"""Test pictures, the paper's blurs, and measures of error."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skimage.color
import skimage.data
from PIL import Image

import sapg_jax
from experiments.common import Options
from sapg_jax.pipeline.kernels import resized

SUPPORT = 7
TRUE_ALPHA = {"gaussian": (0.4, 0.3), "laplace": (0.3,), "moffat": (0.4, 3.5)}
BSNRS = (20, 30)
SIDE, QUICK_SIDE = 512, 64
AS_IN_PAPER: dict[str, Any] = {"noise": "white", "restorer": "map"}
"""The options of every comparison with the paper, which knows only white noise and the MAP."""
BUNDLED = ("camera", "astronaut", "brick", "grass", "gravel", "immunohistochemistry", "coffee", "rocket")
"""Those that come inside scikit-image. The last two are extended by reflection to 512 rows."""

Pictures = dict[str, np.ndarray]


def crop(picture: np.ndarray, side: int | tuple[int, ...]) -> np.ndarray:
    """Cut out the middle, with one side for all axes or one for each. An axis that is shorter is kept whole."""
    sides = np.broadcast_to(side, picture.ndim)
    starts = np.maximum(picture.shape - sides, 0) // 2
    return picture[tuple(map(slice, starts, starts + sides))]


def _square(picture: np.ndarray) -> np.ndarray:
    grey = 255 * skimage.color.rgb2gray(picture) if picture.ndim == 3 else picture.astype(float)
    return crop(np.pad(grey, [(0, max(SIDE - side, 0)) for side in grey.shape], mode="symmetric"), SIDE)


@cache
def _load(folder: Path | None) -> Pictures:
    if folder is None:
        return {name: _square(getattr(skimage.data, name)()) for name in BUNDLED}
    paths = sorted(
        path for path in folder.glob("*") if path.suffix.lower() in (".png", ".tif", ".tiff", ".jpg", ".webp")
    )
    if not paths:
        raise sapg_jax.InputError(f"{folder} holds no PNG, TIFF, JPEG or WebP images")
    paths.sort(key=lambda path: path.stem != "man")  # the paper's figures show this one
    loaded = {}
    for path in paths:
        try:
            with Image.open(path) as picture:
                loaded[path.stem] = _square(np.asarray(picture.convert("L")))
        except OSError as error:
            raise sapg_jax.InputError(f"cannot read {path}: {error}") from error
    return loaded


def pictures(options: Options, *, bundled: bool = False) -> Pictures:
    """Give the pictures of ``--images``, or scikit-image's: grey, 512², from 0 to 255."""
    loaded = _load(None if bundled else options.images)
    return {name: crop(loaded[name], QUICK_SIDE) for name in list(loaded)[:2]} if options.quick else loaded


def picture_sets(options: Options) -> dict[str, Pictures]:
    """Give the pictures of ``--images`` if there are some, and scikit-image's."""
    given = {"paper": pictures(options)} if options.images else {}
    return given | {"scikit-image": pictures(options, bundled=True)}


def showcase(options: Options, side: int = SIDE) -> np.ndarray:
    """Give the picture that single runs use, which is man if it is there."""
    return crop(next(iter(pictures(options).values())), options.size(side, QUICK_SIDE))


def families(options: Options) -> list[str]:
    return options.size(list(TRUE_ALPHA), ["gaussian"])


class Case(NamedTuple):
    """An observation and the truth behind it."""

    sharp: np.ndarray
    observed: np.ndarray
    kernel: np.ndarray
    sigma2: float


def periodic_case(sharp: np.ndarray, family: str, bsnr: float) -> Case:
    """Blur as the paper does."""
    made = sapg_jax.simulate(sharp, family, TRUE_ALPHA[family], bsnr, SUPPORT, "periodic")
    return Case(sharp, made.image.astype(np.float32), made.kernel, made.sigma2)


def open_case(sharp: np.ndarray, family: str, alpha: Any, bsnr: float, support: int, seed: int = 0) -> Case:
    """Blur, and keep only the part that depends on no pixel outside the picture, as a camera would."""
    made = sapg_jax.simulate(sharp, family, alpha, bsnr, support, seed=seed)
    inside = (slice(support // 2, len(sharp) - support // 2),) * 2
    return Case(sharp[inside], made.image[inside].astype(np.float32), made.kernel, made.sigma2)


def psnr(image: Any, sharp: np.ndarray) -> float:
    """For a peak of 255."""
    return float(10 * np.log10(255**2 / np.mean((np.asarray(image, dtype=float) - sharp) ** 2)))


def _difference(first: Any, second: Any) -> np.ndarray:
    side = max(len(first), len(second))
    return resized(np.asarray(first), side) - resized(np.asarray(second), side)


def kernel_error(first: Any, second: Any) -> float:
    """Give the sum of absolute differences."""
    return float(np.abs(_difference(first, second)).sum())


def column_error(first: Any, second: Any) -> float:
    """Give the largest column sum of absolute differences, which the paper's "ℓ1 error" appears to be."""
    return float(np.linalg.norm(_difference(first, second), 1))
