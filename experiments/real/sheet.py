"""The contact sheet: the input, the result, the truth and the kernel of a few cases of each run."""

import base64
import io
from pathlib import Path

import numpy as np
from PIL import Image

from experiments.common import Row
from experiments.plots import panels, save
from experiments.real.records import Outcome

PANELS = ("input", "result", "truth", "kernel")
LONGEST_SIDE = 700
MOST_SHOWN = 3
CASES_ACROSS = 2


def _encoded(values: np.ndarray, black: float, white: float) -> str:
    """Give a picture as a PNG in Base64, which can be remembered in JSON beside its scores."""
    levels = np.nan_to_num((values - black) / ((white - black) or 1)).clip(0, 1)
    picture = Image.fromarray(np.rint(255 * levels).astype(np.uint8))
    picture.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    picture.save(buffer := io.BytesIO(), "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


def _middle_plane(values: np.ndarray, colour: bool = False) -> np.ndarray:
    return (values[len(values) // 2] if values.ndim == 3 and not colour else values).astype(float)


def thumbnails(outcome: Outcome, percentiles: tuple[float, float]) -> dict[str, str]:
    """Give a case's panels by name. A picture and its result share a scale; the truth has its own exposure."""
    result = outcome.result
    colour = result.channel_axis is not None
    observed, image = _middle_plane(result.observed, colour), _middle_plane(result.image, colour)
    kernel = _middle_plane(result.planes[len(result.planes) // 2].kernel if result.planes else result.kernel)
    limits = np.nanpercentile(observed, percentiles)
    pictures = {
        "input": _encoded(observed, *limits),
        "result": _encoded(image, *(np.nanpercentile(image, percentiles) if result.kernel.ndim == 3 else limits)),
        "kernel": _encoded(kernel, 0, kernel.max()),
    }
    if outcome.truth is not None:
        truth = _middle_plane(outcome.truth)
        pictures["truth"] = _encoded(truth, *np.nanpercentile(truth, percentiles))
    return pictures


def shown(cases: list[Row]) -> list[Row]:
    """Pick every restored case of a small run, and of a large one those with the median and the lowest gain."""
    restored = [case for case in cases if "pictures" in case]
    if len(restored) <= MOST_SHOWN:
        return restored
    ranked = sorted(restored, key=lambda case: case.get("gain_db", 0))
    return [ranked[len(ranked) // 2], ranked[0]]


def _title(case: Row, panel: str, width: int) -> str:
    gain = f", {case['gain_db']:+.2f} dB" if "gain_db" in case else ""
    return {
        "input": f"{case['run']}: {case['case']}",
        "result": f"result{gain}{', warned' if case['warnings'] else ''}",
        "truth": "truth",
        "kernel": f"kernel: {case['blur']}, in {width} px",
    }[panel]


def draw(path: Path, cases: list[Row]) -> None:
    """Draw the cases that `shown` picked."""
    figure, axes = panels(-(-len(cases) // CASES_ACROSS), CASES_ACROSS * len(PANELS), (3.2, 3.2))
    for axis in axes.flat:
        axis.set_axis_off()
    for case, line in zip(cases, axes.reshape(-1, len(PANELS)), strict=False):
        for panel, axis in zip(PANELS, line, strict=True):
            if panel in case["pictures"]:
                with Image.open(io.BytesIO(base64.b64decode(case["pictures"][panel]))) as picture:
                    axis.imshow(np.asarray(picture), cmap="gray", vmin=0, vmax=255)
                    axis.set_title(_title(case, panel, picture.width), fontsize=11)
    save(figure, path)
