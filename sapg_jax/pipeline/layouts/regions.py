"""Where to estimate in a large picture: a few regions that show detail."""

from itertools import product

import numpy as np

from sapg_jax.pipeline.prepare.picture import Picture

LARGE = 1_500_000
"""Pictures with more pixels than this are estimated on regions and restored in tiles."""
REGIONS = 4
REGION_SIDE = 480


def _detail(region: Picture) -> float:
    """Score a region by its contrast over a few pixels, where a blur still lets the image through."""
    coarse = region.crop(np.s_[::4, ::4])
    values, usable = np.where(coarse.missing, 0.0, coarse.values), ~coarse.missing
    down = np.abs(np.diff(values, axis=0)).sum(where=usable[1:] & usable[:-1])
    return float(down + np.abs(np.diff(values, axis=1)).sum(where=usable[:, 1:] & usable[:, :-1]))


def informative_regions(picture: Picture, support: int) -> list[Picture]:
    """Pick the most detailed region of each quarter of a large picture. A small picture is its own region."""
    rows, columns, _ = picture.values.shape
    if rows * columns <= LARGE:
        return [picture]
    side = max(REGION_SIDE, 2 * support)
    height = min(rows, max(side, side**2 // columns))
    width = min(columns, max(side, side**2 // rows))
    tops = np.linspace(0, rows - height, -(-rows // height), dtype=int)
    lefts = np.linspace(0, columns - width, -(-columns // width), dtype=int)
    regions = [picture.crop(np.s_[top : top + height, left : left + width]) for top, left in product(tops, lefts)]
    scores = np.array([_detail(region) for region in regions])
    quarters = np.array_split(np.arange(len(regions)), min(REGIONS, len(regions)))
    best = [int(quarter[scores[quarter].argmax()]) for quarter in quarters]
    # A quarter that is blank or missing would only mislead the estimate of the noise.
    return [regions[k] for k in best if scores[k] > 0] or [regions[best[0]]]
