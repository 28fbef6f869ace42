"""Compare what the package reads or writes today with the files of a release."""

import numpy as np

KERNEL_TOLERANCE = 2e-3
"""In ℓ1. It leaves room for another processor's rounding."""


def arrays_of(path):
    with np.load(path) as archive:
        return dict(archive)


def assert_holds(present, released):
    """Compare JSON values, allowing new keys at any depth."""
    if isinstance(released, dict):
        assert released.keys() <= present.keys()
        for key, value in released.items():
            assert_holds(present[key], value)
    elif isinstance(released, list):
        for pair in zip(present, released, strict=True):
            assert_holds(*pair)
    else:
        assert present == released


def assert_restored(result, record, arrays, prefix=""):
    """Compare a result with the archive's own entries, as NumPy and json read them."""
    for name in ("image", "kernel", "alpha", "beta", "observed", "residual", "missing", "std"):
        np.testing.assert_array_equal(getattr(result, name), arrays.get(prefix + name), strict=True)
    for name in ("theta", "sigma2", "alpha", "beta"):
        np.testing.assert_array_equal(result.trace[name], arrays[f"{prefix}trace/{name}"], strict=True)
    assert result.channel_axis == arrays.get(f"{prefix}channel_axis")
    for name in ("blur", "alpha_names", "fwhm", "sigma2", "theta", "standard_errors", "converged", "notes", "settings"):
        assert_holds(getattr(result, name), record[name])
    assert list(result.warnings) == record["warnings"] and all(isinstance(one, str) for one in result.warnings)
    for row, saved in zip(result.evidence, record["evidence"], strict=True):
        assert row._fields == tuple(saved)
        assert_holds(row._asdict(), saved)
    for index, (plane, saved) in enumerate(zip(result.planes, record["planes"], strict=True)):
        assert_restored(plane, saved, arrays, f"{prefix}planes/{index}/")
