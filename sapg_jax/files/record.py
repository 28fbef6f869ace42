"""A result's estimates as strict JSON, without its images."""

import json
import math
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from sapg_jax.atomic import atomic_path
from sapg_jax.errors import InputError
from sapg_jax.files.field_record import field_record
from sapg_jax.result.doubts import code_of
from sapg_jax.result.result import Result

FORMAT_VERSION = 1
"""Of the JSON and of the .npz. New keys do not change it; a new meaning for an old key does."""


def plain(value: Any) -> Any:
    """Give a value in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def physical_fwhm(result: Result, pixel_size: tuple[float, float, str]) -> tuple[float, float, str]:
    """Give the horizontal and vertical FWHM in the unit of the pixel size, and that unit."""
    return result.fwhm[0] * pixel_size[0], result.fwhm[1] * pixel_size[1], pixel_size[2]


def as_record(result: Result, pixel_size: tuple[float, float, str] | None = None) -> dict[str, Any]:
    """Give the estimates, the warnings and the settings as plain values."""
    physical = physical_fwhm(result, pixel_size) if pixel_size else None
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "blur": result.blur,
            "alpha": np.ravel(result.alpha),
            "alpha_names": result.alpha_names,
            "fwhm": result.fwhm,
            "fwhm_physical": physical and {"value": physical[:2], "unit": physical[2]},
            "sigma2": result.sigma2,
            "noise": asdict(result.noise),
            "theta": result.theta,
            "beta": result.beta,
            "standard_errors": result.standard_errors,
            "converged": result.converged,
            "warnings": result.warnings,
            "warning_codes": [code_of(warning) for warning in result.warnings],
            "notes": result.notes,
            "evidence": [row._asdict() for row in result.evidence],
            "settings": result.settings,
            "kernel": result.kernel,
            "field": field_record(result._field),
            "planes": [as_record(plane, pixel_size) for plane in result.planes],
        }
    )


def save_json(
    path: str | os.PathLike[str], result: Result, *, pixel_size: tuple[float, float, str] | None = None
) -> None:
    """Write a result's estimates, warnings and settings as JSON, without its images. It returns nothing.

    The file is written atomically, and replaces any file at `path`.

    Parameters
    ----------
    path, result
        The file, and what `deconvolve` returned.
    pixel_size
        The horizontal size, the vertical size and their unit, for the FWHM in physical units.
    """
    text = json.dumps(as_record(result, pixel_size), indent=2, allow_nan=False)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def check_version(record: object) -> dict[str, Any]:
    """Pass a record that this release understands."""
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError("it is not a result saved by sapg-jax: it has no format_version")
    if not isinstance(record["format_version"], int | float):
        raise InputError(f"its format_version must be a number, not {json.dumps(record['format_version'])}")
    if record["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"its format_version is {record['format_version']!r} and this release reads {FORMAT_VERSION}; "
            "upgrade sapg-jax"
        )
    return record
