"""The noise of a saved result, read back from its JSON."""

import json
import math
from collections.abc import Callable
from typing import Any

from sapg_jax.errors import InputError
from sapg_jax.result.noise import NoiseEstimate


def is_number(value: object) -> bool:
    """Tell a finite number from JSON's other values."""
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def is_row(value: object) -> bool:
    """Tell whether a value is a list of finite numbers."""
    return isinstance(value, list) and all(map(is_number, value))


def _is_size(value: Any) -> bool:
    return is_number(value) and value >= 0


def _is_pair(value: Any) -> bool:
    return is_row(value) and len(value) == 2


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(name, str) for name in value)


RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "kinds": (_is_names, "a list of names"),
    "correlation": (_is_pair, "two numbers"),
    "colour": (is_row, "a list of numbers"),
    "gain": (lambda value: is_number(value) and value > 0, "a positive number"),
    "offset": (is_number, "a number"),
    "read_noise": (_is_size, "a number from 0 up"),
    "jpeg_quality": (lambda value: is_number(value) and 1 <= value <= 100, "a number from 1 to 100"),
    "banding": (_is_pair, "two numbers"),
    "outliers": (_is_size, "a number from 0 up"),
    "kernel_error": (_is_size, "a number from 0 up"),
}
"""What each field must be, since users edit the JSON by hand."""


def read_noise_record(record: dict[str, Any]) -> NoiseEstimate:
    """Give a record's noise. It is white if the record has none, and keys of later releases are passed over."""
    saved = {} if record.get("noise") is None else record["noise"]
    if not isinstance(saved, dict):
        raise InputError(f'its "noise" must be an object, not {json.dumps(saved)}')
    values: dict[str, Any] = {}
    for name in NoiseEstimate.__dataclass_fields__:
        if (value := saved.get(name)) is None:
            continue
        if name in RULES and not RULES[name][0](value):
            raise InputError(f'the "{name}" of its "noise" must be {RULES[name][1]}, not {json.dumps(value)}')
        values[name] = tuple(value) if isinstance(value, list) else value
    return NoiseEstimate(**values)
