"""Results made by hand, so that pictures are tested without running the estimator."""

import numpy as np

from sapg_jax.result.result import Evidence, Result

EVIDENCE = (
    Evidence("gaussian", (0.8, 1.1), 0.0, 0.0),
    Evidence("moffat", (0.7, 9.0), -41.26, 3.14),
    Evidence("disc", (2.0,), -950.0, 12.0, refined=False),
)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def make_result(observed=None, **changes):
    observed = 100 + 20 * noise(40, 56) if observed is None else observed
    offsets = np.arange(-3, 4)
    kernel = np.exp(-0.5 * ((0.8 * offsets) ** 2 + (1.1 * offsets[:, None]) ** 2))
    settling = 1 + np.exp(-np.arange(30) / 4)
    fields = {
        "kernel": kernel / kernel.sum(),
        "blur": "gaussian",
        "alpha": np.array([0.8, 1.1]),
        "alpha_names": ("alpha_h", "alpha_v"),
        "fwhm": (2.94, 2.14),
        "sigma2": 4.0,
        "theta": 0.05,
        "beta": np.zeros(4),
        "standard_errors": {"alpha_h": 0.012, "alpha_v": 0.023, "sigma2": 0.36, "theta": 0.001},
        "converged": True,
        "warnings": [],
        "trace": {
            "alpha": np.outer(settling, [0.8, 1.1]),
            "sigma2": 4 * settling,
            "theta": 0.05 * settling,
            "beta": np.outer(settling, [0.1, -0.2, 0.0, 0.3]),
        },
        "image": observed,
        "observed": observed,
        "missing": ~np.isfinite(observed),
    } | changes
    if "residual" not in fields:
        fields["residual"] = np.where(fields["missing"], np.nan, 2 * noise(*observed.shape, seed=1))
    return Result(**fields)


def star_field(side=128):
    """Unit noise on a sky of 50, with a faint star at (20, 20) and a dozen that are far brighter."""
    rows, columns = np.mgrid[:side, :side]
    stars = [(20, 20, 15), *((40 + 7 * i, 30 + 37 * i % 90, 100 * 1.5**i) for i in range(12))]
    light = sum(peak * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / 3) for y, x, peak in stars)
    return 50 + light + noise(side, side)


def awkward_results():
    """Between them, everything that a result may lack or carry to an extreme."""
    holed = noise(24, 32, 2)
    holed[:9, :9], holed[20, 20] = np.nan, np.inf
    tiny = (1e-19 * noise(5, 16, 20)).astype(np.float32)
    unblurred = {"alpha": np.zeros(0), "alpha_names": (), "standard_errors": {}, "beta": np.zeros(0)}
    no_iterations = {"alpha": np.zeros((0, 0)), "theta": np.zeros(0), "sigma2": np.zeros(0)}
    return {
        "two channels with holes, nothing estimated": make_result(
            holed, channel_axis=-1, std=np.abs(holed), blur="known", trace=no_iterations, **unblurred
        ),
        "five tiny channels, one iteration, odd names, two weights": make_result(
            tiny,
            channel_axis=0,
            residual=tiny,
            std=np.abs(tiny),
            sigma2=1e-38,
            blur="$\\broken{$",
            alpha_names=("$\\broken{$", "angle"),
            theta=np.array([1e19, 2e19]),
            trace={"alpha": np.ones((1, 2)), "theta": np.array([[1e19, 3e19]], np.float32)},
        ),
        "one offset row, no blur, no noise": make_result(
            1e12 + noise(1, 30),
            residual=np.zeros((1, 30)),
            kernel=np.ones((1, 1)),
            blur="none",
            fwhm=(0.0, 0.0),
            sigma2=0.0,
            trace={},
            **unblurred,
        ),
        "a stack with nothing in it": make_result(
            np.full((2, 8, 8), np.nan), sigma2=np.nan, theta=np.nan, fwhm=(np.nan, np.nan), trace={}
        ),
    }
