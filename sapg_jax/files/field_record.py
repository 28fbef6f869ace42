"""A result's field of kernels in its JSON record."""

import base64
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.result.field import BlurField

STORED = np.dtype("<f4")
"""The kernels are some 200,000 numbers, so they are kept as base64 of this type, and the record stays readable."""


def field_record(field: BlurField | None) -> dict[str, Any] | None:
    """Give a field as plain values, or arrays of them."""
    if field is None:
        return None
    kernels = base64.b64encode(field.kernels.astype(STORED).tobytes()).decode()
    return {"cells": field.cells, "fwhms": field.fwhms, "support": field.kernels.shape[1], "kernels": kernels}


def read_field_record(record: dict[str, Any]) -> BlurField | None:
    """Give the field of a result's record. One with a single kernel has none."""
    if (saved := record.get("field")) is None:
        return None
    try:
        cells, fwhms = np.array(saved["cells"]), np.array(saved["fwhms"], float).reshape(-1, 2)
        kernels = np.frombuffer(base64.b64decode(saved["kernels"], validate=True), STORED)
        kernels = kernels.reshape(len(fwhms), saved["support"], saved["support"]).astype(np.float32)
        sound = cells.ndim == 2 and cells.dtype.kind == "i" and 0 <= cells.min() <= cells.max() < len(kernels)
        sound = sound and np.isfinite(fwhms).all() and np.isfinite(kernels).all()
    except (KeyError, TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError('its "field" must hold the "cells", "fwhms", "support" and "kernels" of a varying blur')
    return BlurField(kernels, fwhms, cells)  # pyright: ignore[reportPossiblyUnbound]
