"""Check the arguments of `deconvolve`, and gather them into a `Request`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from sapg_jax.errors import InputError
from sapg_jax.inference.algorithms import PaperSettings
from sapg_jax.model.blurs.builtin import FREE, KNOWN, blur_family
from sapg_jax.model.blurs.family import BlurFamily, custom_family
from sapg_jax.model.boundary import BOUNDARIES
from sapg_jax.model.priors.builtin import PRIORS, named_prior
from sapg_jax.model.priors.denoiser import denoiser_prior
from sapg_jax.model.priors.prior import Prior
from sapg_jax.model.priors.variation import anisotropic_total_variation, total_variation
from sapg_jax.pipeline.prepare.given_grid import checked_grid, checked_varying, is_grid, widest
from sapg_jax.pipeline.prepare.given_kernel import centred_kernel, checked_kernel
from sapg_jax.pipeline.prepare.kernel_repair import repaired
from sapg_jax.pipeline.prepare.request import AUTO, Method, ModelRequest, Reading, Request, Unnamed
from sapg_jax.restorers.choice import checked_restorer, choose_restorer
from sapg_jax.result.noise import NoiseHints

SMALLEST_TILE = 64
PARAMETERS = ("alpha", "sigma2", "theta")
NOISES = ("auto", "white", "poisson")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return value


def whole(name: str, value: Any, least: int, most: int = 2**32 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def odd_support(value: Any) -> int | None:
    if value is not None and (not isinstance(value, Integral) or int(value) < 1 or int(value) % 2 == 0):
        raise InputError(f"the support must be an odd, positive number of pixels, not {value!r}")
    return None if value is None else int(value)


def _numbers(name: str, value: Any, shape: tuple[int, ...], logarithmic: Any, gaps: bool = False) -> np.ndarray:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {value!r}") from None
    if numbers.size != np.prod(shape):
        count = int(np.prod(shape))
        raise InputError(f"{name} needs {count} value{'s' * (count != 1)}, not {numbers.size}")
    numbers = numbers.reshape(shape)
    if np.any(np.isinf(numbers)) or (np.any(np.isnan(numbers)) and not gaps):
        raise InputError(f"{name} must be finite, not {value!r}")
    if np.any((numbers <= 0) & logarithmic):
        raise InputError(f"{name} must be positive, not {value!r}")
    return numbers


def alpha_of(family: BlurFamily, value: Any, label: str = "alpha", gaps: bool = False) -> np.ndarray:
    """Check one value of α."""
    name = f"{label} of blur {family.name!r} ({', '.join(family.names) or 'no parameters'})"
    return _numbers(name, value, (len(family.names),), family.is_logarithmic(family.support or 7), gaps)


def _values(label: str, given: Mapping[str, Any], families: Sequence[BlurFamily], prior: Prior) -> dict:
    """Check a value for each of some parameters."""
    checked = {}
    for name, value in given.items():
        if value is None:
            continue
        if name == "alpha" and len(families) > 1:
            raise InputError(f"{label}alpha needs one blur family, not a choice among several")
        if name == "alpha":
            checked[name] = alpha_of(families[0], value, f"{label}alpha", gaps=True)
        else:
            shape = {"sigma2": (), "theta": prior.theta_shape, "beta": (prior.filter_terms,)}[name]
            checked[name] = _numbers(f"{label}{name}", value, shape, name != "beta")
    return checked


def _by_parameter(label: str, given: Any) -> Mapping[str, Any]:
    if given is not None and (not isinstance(given, Mapping) or not set(given) <= set(PARAMETERS)):
        raise InputError(f"{label} must be a dict with keys among {', '.join(PARAMETERS)}, not {given!r}")
    return {name: value for name, value in (given or {}).items() if value is not None}


def _limits(bounds: Any) -> list[dict[str, Any]]:
    pairs = _by_parameter("bounds", bounds)
    for name, pair in pairs.items():
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2 or any(end is None for end in pair):
            raise InputError(f"the bounds on {name} must be a pair (lower, upper), not {pair!r}")
    return [{name: pair[end] for name, pair in pairs.items()} for end in (0, 1)]


@lru_cache(maxsize=64)
def _family_of(function: Callable, lower: tuple[float, ...], upper: tuple[float, ...]) -> BlurFamily:
    """Remember the family, so that a second call with the same function does not recompile."""
    name = getattr(function, "__name__", "")
    return custom_family(function, lower, upper, name=name if name.isidentifier() else "custom")


def _candidate(name: str | BlurFamily) -> BlurFamily:
    return FREE if name == FREE.name else blur_family(name)


def candidates(blur: Any, bounds: Any = None) -> tuple[tuple[BlurFamily, ...], np.ndarray | None]:
    """Read the `blur` argument as families to choose from, or as a known kernel."""
    if isinstance(blur, str) and blur == "auto":
        return AUTO, None
    if isinstance(blur, str | BlurFamily):
        return (_candidate(blur),), None
    if callable(blur):
        ends: list[Any] = [limits.get("alpha") for limits in _limits(bounds)]
        if ends[0] is None:
            raise InputError("a kernel function needs bounds={'alpha': (lower, upper)}, or custom_family")
        lower, upper = (tuple(_numbers("bounds", end, (np.size(end),), False).tolist()) for end in ends)
        return (_family_of(blur, lower, upper),), None
    if isinstance(blur, list | tuple) and all(isinstance(item, str | BlurFamily) for item in blur):
        if not blur:
            raise InputError("the list of blur families is empty")
        return tuple(dict.fromkeys(map(_candidate, blur))), None
    return (KNOWN,), centred_kernel(blur)


@lru_cache(maxsize=16)
def _paper_prior(prior: Prior, prox_steps: int) -> Prior:
    """The paper has no adaptive prior, so its method takes TV in place of that default."""
    if prior in (PRIORS["adaptive"], PRIORS["tv"]):
        return PRIORS["tv"] if prox_steps == PaperSettings.prox_steps else total_variation(prox_steps)
    return anisotropic_total_variation(prox_steps) if prior is PRIORS["anisotropic-tv"] else prior


def _level(name: str, value: Any, others: tuple, meaning: str) -> Any:
    if any(value is other or (isinstance(value, str) and value == other) for other in others):
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be {', '.join(map(repr, others))} or {meaning}, not {value!r}")
    return float(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _method(name: Any, seed: Any, limit: Any, paper: Any) -> Method:
    limit = None if limit is None else whole("max_iterations", limit, 1, 10**7)
    if paper is not None and not isinstance(paper, PaperSettings):
        raise InputError(f"paper must be a PaperSettings, not {paper!r}")
    if one_of("method", name, ("fast", "paper")) == "paper":
        paper = paper or PaperSettings()
        paper = replace(paper, iterations=limit or paper.iterations)
    elif paper is not None:
        raise InputError("the paper's settings apply only to method 'paper'")
    return Method(name=name, seed=whole("the seed", seed, 0), max_iterations=limit, paper=paper)


def _noise(given: Mapping[str, Any], method: Method) -> NoiseHints:
    hints = given["noise"] if isinstance(given["noise"], NoiseHints) else NoiseHints(name=given["noise"])
    if one_of("noise", hints.name, NOISES) == "poisson":
        if method.paper:
            raise InputError("the paper's method is for white noise: it cannot go with noise 'poisson'")
        if given["noise_map"] is not None or (given["sigma2"] is not None and hints.saved is None):
            raise InputError("noise 'poisson' sets each pixel's noise: it cannot go with sigma2 or a noise map")
    return NoiseHints(name="white") if method.paper or hints.name == "white" else hints


def _is_guided(given: Mapping[str, Any], name: str) -> bool:
    """Tell whether the user gave a parameter a value, a start or bounds, which only one family or prior can read."""
    return given[name] is not None or any(name in _by_parameter(key, given[key]) for key in ("start", "bounds"))


def _model(given: Mapping[str, Any], prior: Prior, repair: bool) -> ModelRequest:
    field, remarks = checked_grid(given["blur"], repair) if is_grid(given["blur"]) else (None, ())
    families, kernel = candidates(given["blur"] if field is None else widest(field), given["bounds"])
    if kernel is not None and repair and field is None:
        kernel, notes, doubts = repaired(checked_kernel(given["blur"]))
        kernel, remarks = centred_kernel(kernel), (*notes, *doubts)
    support = odd_support(given["support"])
    for family in families:
        if family.support and support and support < family.support:
            raise InputError(f"blur {family.name!r} is {family.support} pixels wide, more than the support")
    lower, upper = (_values("the bounds on ", end, families, prior) for end in _limits(given["bounds"]))
    for name in lower:
        if np.any(lower[name] > upper[name]):
            raise InputError(f"the lower bound on {name} is above the upper one")
    return ModelRequest(
        families=families,
        kernel=kernel,
        support=support,
        selection=one_of("selection", given["selection"], ("evidence", "residual")),
        fixed=_values("", {name: given[name] for name in (*PARAMETERS, "beta")}, families, prior),
        start=_values("the starting ", _by_parameter("start", given["start"]), families, prior),
        bounds={name: np.stack([lower[name], upper[name]]) for name in lower},
        remarks=remarks,
        field=field,
        unnamed=isinstance(given["blur"], Unnamed) and not _is_guided(given, "alpha"),
    )


def _reading(saturation: Any, shared_blur: Any, linear_light: Any) -> Reading:
    light = _level("linear_light", linear_light, ("auto", False, True), "the level of white")
    light = False if light == "auto" else light  # until the edges say otherwise
    if not isinstance(light, bool) and light <= 0:
        raise InputError(f"the level of white must be positive, not {light}")
    return Reading(
        saturation=_level("saturation", saturation, ("auto", None), "a level"),
        shared_blur=None if shared_blur is None else _flag("shared_blur", shared_blur),
        linear_light=light,
    )


def checked_request(given: Mapping[str, Any]) -> Request:
    """Check all that can be checked without the image. `given` holds the arguments of `deconvolve` by name."""
    method = _method(given["method"], given["seed"], given["max_iterations"], given["paper"])
    automatic = isinstance(given["prior"], str) and given["prior"] == "auto"
    named = "adaptive" if automatic else given["prior"]
    prior = denoiser_prior(named) if callable(named) else named_prior(named)
    prior = _paper_prior(prior, method.paper.prox_steps) if method.paper else prior
    restorer = checked_restorer(given["restorer"])
    choose_restorer(restorer, prior)
    beyond_a_sky = restorer not in ("auto", "map") or _is_guided(given, "theta") or _is_guided(given, "beta")
    noise = _noise(given, method)
    model = _model(given, prior, repair=noise.name != "white" and noise.saved is None)
    reading = _reading(given["saturation"], given["shared_blur"], given["linear_light"])
    if given["noise_map"] is not None and ("sigma2" in model.fixed | model.bounds or reading.linear_light):
        raise InputError("a noise map sets the noise: it cannot go with sigma2 or with linear light")
    progress, executor = given["progress"], given["executor"]
    if (progress is not None and not callable(progress)) or not (executor is None or hasattr(executor, "submit")):
        raise InputError("progress must be a function, and an executor must have a submit method")
    return Request(
        model=model,
        prior=prior,
        restorer=restorer,
        method=method,
        reading=reading,
        noise=noise,
        boundary=one_of("boundary", given["boundary"], BOUNDARIES),
        tile=None if given["tile"] is None else whole("the tile size", given["tile"], SMALLEST_TILE),
        std=_flag("std", given["std"]),
        varying=checked_varying(_flag("varying", given["varying"]), model, method),
        finds_sky=automatic and not beyond_a_sky,
    )
