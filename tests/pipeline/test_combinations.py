"""Priors, restorers, noise models, boundaries and layouts go together, or the user is told why not."""

from itertools import combinations, product

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

from experiments.simulated.specimens import recorded
from sapg_jax import InputError, deconvolve
from tests.examples import OPEN, SHARP, gaussian_kernel

KERNEL = gaussian_kernel((0.7, 0.6))
SPOTS = np.full((96, 96), 100.0)
SPOTS[0::24, 12::24] += 2e4  # those of the first row straddle the border
SCENES = {
    "photo": (4 * SHARP[16:112, 16:112] + 20, KERNEL),
    "sky": (SPOTS, KERNEL),
    "volume": (
        recorded("filaments", (8, 24, 72), 500, seed=1).sharp + 5,
        KERNEL * np.array([0.2, 0.6, 0.2])[:, None, None],
    ),
}


def smooth(image, sigma):
    around = sum(jnp.roll(image, step, axis) for step in (-1, 1) for axis in (0, 1)) / 4
    return image + 0.6 * (around - image) * sigma**2 / (sigma**2 + (around - image) ** 2 / 4)


NOISES, BOUNDARIES = ("white", "auto", "poisson", "given"), ("open", "periodic")
PARTS = {
    "photo": {
        "prior": ("adaptive", "tv", "quadratic"),
        "restorer": ("map", "learned", smooth),
        "noise": NOISES,
        "boundary": BOUNDARIES,
        "layout": ("whole", "tiles", "field", "channels"),
    },
    "sky": {
        "prior": ("points",),
        "noise": NOISES,
        "boundary": BOUNDARIES,
        "layout": ("whole", "tiles", "field", "channels"),
    },
    "volume": {"noise": NOISES, "boundary": BOUNDARIES, "layout": ("whole", "tiles", "channels")},
}


def every_pair(parts):
    """Yield a few choices of all the parts, among which every two values meet."""
    rows = [tuple(zip(parts, values, strict=True)) for values in product(*parts.values())]
    left = {pair for row in rows for pair in combinations(row, 2)}
    while left:
        row = max(rows, key=lambda row: len(left.intersection(combinations(row, 2))))
        left -= set(combinations(row, 2))
        yield dict(row)


def observe(scene, boundary="open"):
    sharp, kernel = SCENES[scene]
    clean = ndimage.convolve(sharp, kernel, mode="wrap" if boundary == "periodic" else "reflect")
    return np.random.default_rng(0).poisson(clean).astype(float), float(clean.mean())


def restore(scene, layout="whole", noise="auto", **options):
    (image, variance), kernel = observe(scene, options.get("boundary")), SCENES[scene][1]
    options |= {"sigma2": variance} if noise == "given" else {"noise": noise}
    options |= {"tile": 64} if layout == "tiles" else {}
    image = np.stack([image, image[::-1]], axis=-1) if layout == "channels" else image
    return deconvolve(image, np.tile(kernel, (2, 2, 1, 1)) if layout == "field" else kernel, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "parts"),
    [
        pytest.param(scene, row, id="-".join([scene, *(getattr(value, "__name__", value) for value in row.values())]))
        for scene, parts in PARTS.items()
        for row in every_pair(parts)
    ],
)
def test_every_pair_of_parts_restores(scene, parts):
    result, sharp = restore(scene, **parts), SCENES[scene][0]
    image, observed = (array.reshape(*sharp.shape, -1)[..., 0] for array in (result.image, result.observed))
    assert np.std(image - sharp) < np.std(observed - sharp)
    assert result.settings["boundary"] == parts["boundary"] and (result._field is not None) == (
        parts["layout"] == "field"
    )
    if parts["noise"] in ("white", "poisson"):
        assert ("photon" in result.noise.kinds) == (parts["noise"] == "poisson")
    if parts["noise"] == "given":
        assert result.sigma2 == pytest.approx(observe(scene, parts["boundary"])[1], rel=1e-5)


@pytest.mark.parametrize(
    ("scene", "options", "told"),
    [
        ("sky", {"prior": "points", "restorer": "map"}, "the restorer 'map' was not used"),
        ("sky", {"prior": "points", "theta": 0.1}, "theta was not used"),
        ("sky", {"prior": "points", "restorer": "learned"}, InputError("has its own restorer")),
        ("photo", {"layout": "field", "selection": "residual"}, "the selection 'residual' was not used"),
        ("photo", {"layout": "field", "method": "paper"}, InputError("is for one kernel")),
        ("photo", {"noise": "poisson", "method": "paper"}, InputError("is for white noise")),
        ("volume", {"prior": "adaptive"}, "the prior 'adaptive' was not used"),
        ("volume", {"prior": "tv"}, InputError("works on planes")),
        ("volume", {"restorer": "learned"}, InputError("works on planes")),
    ],
)
def test_what_has_no_meaning_is_noted_or_refused_with_the_reason(scene, options, told):
    if isinstance(told, InputError):
        with pytest.raises(InputError, match=str(told)):
            restore(scene, **options)
    else:
        assert any(note.startswith(told) for note in restore(scene, **options).notes)


@pytest.mark.parametrize("layout", ["whole", "field"])
def test_a_periodic_sky_gathers_a_star_across_the_border(layout):
    image = restore("sky", layout, prior="points", boundary="periodic").image
    np.testing.assert_allclose(image[[-1, 0, 1], 12::24].mean(axis=1), image[47:50, 12::24].mean(axis=1), rtol=0.1)


def test_a_periodic_field_gains_at_its_border_by_knowing_that_it_wraps():
    image, grid = observe("photo", "periodic")[0], np.tile(KERNEL, (2, 2, 1, 1))

    def rim_error(boundary):
        error = deconvolve(image, grid, "tv", boundary, noise="white").image - SCENES["photo"][0]
        return np.std([error[[0, -1]], error[:, [0, -1]].T])

    assert rim_error("periodic") < 0.7 * rim_error("open")


def coloured():
    noise = ndimage.gaussian_filter(8 * np.random.default_rng(0).standard_normal(SHARP.shape), 0.8)
    return ndimage.convolve(SHARP, gaussian_kernel()) + noise, noise.var()


@pytest.mark.slow
def test_a_given_variance_sets_the_level_of_the_noise_and_not_its_kind():
    image, variance = coloured()
    found, white = (deconvolve(image, support=7, sigma2=variance, noise=noise) for noise in ("auto", "white"))
    assert found.noise.kinds == ("coloured",) and found.sigma2 == pytest.approx(variance)
    assert np.std(found.image - SHARP) < 0.85 * np.std(white.image - SHARP)
    assert deconvolve(OPEN, support=7, sigma2=20.0).noise.kinds == ("white",)
    assert restore("volume", noise="given").noise.kinds == ("photon",)


def test_a_checkpoint_from_when_a_given_variance_meant_white_noise_is_finished_so(tmp_path):
    (image, variance), path = coloured(), tmp_path / "run.npz"
    white = deconvolve(image, support=7, sigma2=variance, noise="white", checkpoint=tmp_path / "white.npz")
    deconvolve(image, support=7, sigma2=variance, checkpoint=path)
    with np.load(path) as own, np.load(tmp_path / "white.npz") as runs:
        earlier = {name: runs[name] for name in runs if name != "revision"} | {"fingerprint": own["fingerprint"]}
    np.savez(path, shortlist=True, **earlier)
    resumed = deconvolve(image, support=7, sigma2=variance, checkpoint=path)
    assert resumed.noise.kinds == ("white",) and np.array_equal(resumed.kernel, white.kernel)
