"""What each field of a saved result must be, since users edit the JSON by hand."""

import json
from collections.abc import Callable, Collection
from difflib import get_close_matches
from typing import Any

from sapg_jax.errors import InputError
from sapg_jax.files.record import NOISE_RULES, is_number
from sapg_jax.kinds import KINDS
from sapg_jax.optics import checked_optics
from sapg_jax.result.verdict import VERDICTS

Rule = tuple[Callable[[Any], bool], str]


def _among(*names: str) -> Rule:
    return lambda value: isinstance(value, str) and value in names, f"one of {', '.join(map(json.dumps, names))}"


def _of(kind: Any, words: str) -> Rule:
    return lambda value: isinstance(value, kind), words


def _list_of(test: Callable[[Any], bool], words: str) -> Rule:
    return (
        lambda value: isinstance(value, list) and all(one is None or test(one) for one in value),
        f"a list of {words}",
    )


FLAG, TEXT, OBJECT = _of(bool, "true or false"), _of(str, "text"), _of(dict, "an object")
NUMBER: Rule = is_number, "a number"
COUNT: Rule = lambda value: type(value) is int and value >= 0, "a whole number"
NUMBERS, TEXTS = _list_of(is_number, "numbers"), _list_of(lambda one: isinstance(one, str), "texts")
FIELDS: dict[str, Rule] = {
    **dict.fromkeys(("alpha", "fwhm", "beta"), NUMBERS),
    **dict.fromkeys(("alpha_names", "warnings", "warning_codes", "notes"), TEXTS),
    **dict.fromkeys(("fwhm_physical", "standard_errors", "settings"), OBJECT),
    **dict.fromkeys(("evidence", "planes", "frames"), _list_of(lambda one: isinstance(one, dict), "objects")),
    "blur": TEXT,
    "converged": FLAG,
    "confidence": NUMBER,
    "verdict": _among(*VERDICTS),
    "same_kernel_as": COUNT,
}
CHECKED_WHERE_READ = ("format_version", "kernel", "field", "sigma2", "theta", "noise")
SETTINGS: dict[str, Rule] = {
    **dict.fromkeys(("shared_blur", "std", "varying", "volume", "mask", "noise_map", "defects"), FLAG),
    **dict.fromkeys(("support", "seed", "max_iterations", "tile", "scale"), COUNT),
    **dict.fromkeys(("fixed", "start", "bounds", "paper", "optics"), OBJECT),
    "blur": _of(str | list, "a name or a list of names"),
    "prior": TEXT,
    "noise": _among("auto", "white", "poisson"),
    "restorer": _among("auto", "map", "learned", "denoiser"),
    "boundary": _among("open", "periodic"),
    "method": _among("fast", "paper"),
    "selection": _among("evidence", "residual"),
    "kind": _among(*KINDS),
    "saturation": (lambda value: value == "auto" or is_number(value), '"auto" or a number'),
    "linear_light": (
        lambda value: isinstance(value, bool) or (is_number(value) and value > 0),
        "true, false or the level of white",
    ),
    "strength": NUMBER,
    "region": NUMBERS,
}
ALIKE = 0.85
"""An unknown key that is this like a known one is a slip. Any other may be a later release's."""


def _check(saved: dict[str, Any], rules: dict[str, Rule], others: Collection[str], name: Callable[[str], str]) -> None:
    for key, value in saved.items():
        if key in rules and value is not None and not rules[key][0](value):
            raise InputError(f"{name(key)} must be {rules[key][1]}, not {json.dumps(value)[:60]}")
        if key not in (known := [*rules, *others]) and (meant := get_close_matches(key.lower(), known, 1, ALIKE)):
            raise InputError(f'{name(key)} is not known: did you mean "{meant[0]}"?')


def check_fields(record: dict[str, Any]) -> None:
    """Name the first field of a record that is wrong."""
    _check(record, FIELDS, CHECKED_WHERE_READ, 'its "{}"'.format)
    _check(settings := record.get("settings") or {}, SETTINGS, (), 'the "{}" of its "settings"'.format)
    checked_optics(settings.get("optics"))
    if isinstance(noise := record.get("noise"), dict):
        _check(noise, {}, NOISE_RULES, 'the "{}" of its "noise"'.format)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make an object of JSON, in which a key that is repeated would silently hide the first."""
    if len(whole := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f'it has "{next(key for key in keys if keys.count(key) > 1)}" twice')
    return whole
