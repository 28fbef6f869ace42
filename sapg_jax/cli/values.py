"""Turn the text of options into the values that the library takes."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

from sapg_jax.errors import InputError
from sapg_jax.kinds import KINDS

FREE = "free"
"""Stands in --alpha for a component that is estimated."""
PARAMETERS = ("alpha", "sigma2", "theta")
LISTS = ("--alpha", "--voxel", "--psf-voxel", "--wavelength", "--excitation", "--pinhole", "--region")
"""The options that take several numbers."""
NOISES = ("auto", "white", "poisson")


def _is_numbers(word: str) -> bool:
    try:
        for part in word.strip(",").split(","):
            if part != FREE:
                float(part)
    except ValueError:
        return False
    return True


def join_numbers(words: Sequence[str]) -> list[str]:
    """Rewrite ``--alpha 0.4 0.3`` as ``--alpha=0.4,0.3``: a Typer option takes a fixed number of words."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].partition("=")[0] in LISTS and _is_numbers(word):
            joined[-1] = f"{joined[-1].rstrip(',')}{',' if '=' in joined[-1] else '='}{word.strip(',')}"
        else:
            joined.append(word)
    return joined


def number(text: str, option: str) -> float:
    """Read one finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{option} needs a number, not {text!r}")


def _parts(text: str) -> list[str]:
    return text.replace(",", " ").split() or [text]


def numbers(text: str, option: str) -> list[float]:
    """Read numbers with commas or spaces between them."""
    return [number(part, option) for part in _parts(text)]


def alpha(text: str) -> list[float | None]:
    """Read --alpha, in which a component may be left free."""
    return [None if part == FREE else number(part, "--alpha") for part in _parts(text)]


def optics(**texts: str | None) -> dict[str, Any]:
    """Read the options that describe a microscope, each by its key in `deconvolve`'s optics."""
    lists = {key: numbers(text, f"--{key.replace('_', '-')}") for key, text in texts.items() if text is not None}
    return {key: value if len(value) > 1 else value[0] for key, value in lists.items()}


def noise(text: str) -> str:
    """Read --noise."""
    if text.lower() not in NOISES:
        raise InputError(f"--noise must be auto, white or poisson, not {text!r}")
    return text.lower()


def kind(text: str) -> str:
    """Read --kind."""
    if text.lower() not in KINDS:
        raise InputError(f"--kind must be auto, photo, sky or fluorescence, not {text!r}")
    return text.lower()


def white(value: float | None) -> float | None:
    """Check --white."""
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"--white must be a positive number, not {value:g}")
    return value


def strength(value: float) -> float:
    """Check --strength."""
    if not 0 <= value <= 1:
        raise InputError(f"--strength must be from 0 to 1, not {value:g}")
    return value


def region(text: str) -> tuple[int, ...]:
    """Read --region."""
    ends = numbers(text, "--region")
    if len(ends) != 4 or not all(end.is_integer() for end in ends):
        raise InputError(f"--region needs four whole numbers, TOP LEFT BOTTOM RIGHT, not {text!r}")
    return tuple(map(int, ends))


def blur(text: str) -> str | list[str]:
    """Read one family's name, or several to choose among."""
    names = _parts(text.lower())
    return names[0] if len(names) == 1 else names


def saturation(text: str) -> str | float | None:
    """Read --saturation: auto, none or a level."""
    words = {"auto": "auto", "none": None}
    return words[text] if text in words else number(text, "--saturation, unless auto or none,")


def channel_axis(text: str) -> int | None:
    """Read --channel-axis: an axis's number, or none."""
    try:
        return None if text == "none" else int(text)
    except ValueError:
        raise InputError(f"--channel-axis needs a whole number or none, not {text!r}") from None


def _assignments(
    texts: Sequence[str], option: str, names: Collection[str], read: Callable[[str, str], Any]
) -> dict[str, Any]:
    assigned = {}
    for text in texts:
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name not in names:
            raise InputError(f"{option} needs NAME=VALUE with a name from {', '.join(names)}, not {text!r}")
        if name in assigned:
            raise InputError(f"{option} gives {name} twice")
        assigned[name] = read(name, value)
    return assigned


def _parameter(name: str, text: str, option: str) -> float | list[float]:
    values = numbers(text, f"{option} {name}")
    if len(values) > 1 and name != "alpha":
        raise InputError(f"{option} {name} needs one number, with a point for decimals, not {text!r}")
    return values if len(values) > 1 else values[0]


def start(texts: Sequence[str]) -> dict[str, Any]:
    """Read each ``--start NAME=VALUE``."""
    return _assignments(texts, "--start", PARAMETERS, lambda name, text: _parameter(name, text, "--start"))


def bounds(texts: Sequence[str]) -> dict[str, Any]:
    """Read each ``--bounds NAME=LOWER:UPPER``."""

    def read(name: str, text: str) -> tuple[Any, ...]:
        if text.count(":") != 1:
            raise InputError(f"--bounds {name} needs LOWER:UPPER, not {text!r}")
        return tuple(_parameter(name, limit, "--bounds") for limit in text.split(":"))

    return _assignments(texts, "--bounds", PARAMETERS, read)


def paper(texts: Sequence[str]) -> Any:
    """Read each ``--paper NAME=VALUE`` into a `PaperSettings`. This imports JAX."""
    from dataclasses import asdict

    from sapg_jax import PaperSettings

    defaults = asdict(PaperSettings())

    def read(name: str, text: str) -> float:
        value = number(text, f"--paper {name}")
        return int(value) if isinstance(defaults[name], int) and value.is_integer() else value

    return PaperSettings(**_assignments(texts, "--paper", defaults, read))
