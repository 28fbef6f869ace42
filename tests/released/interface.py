"""Describe the installed package's public interface in plain JSON values."""

import dataclasses
import enum
import inspect
import pkgutil
import typing

import numpy as np
import typer

import sapg_jax

PACKAGES = ["sapg_jax", *(f"sapg_jax.{name}" for name in ("model", "samplers", "inference", "files", "report"))]
SPECIAL_METHODS = ("__call__", "_repr_html_")


def _default(value):
    """Write a plain default out. Any other is only said to exist, since its repr holds private names."""
    if isinstance(value, tuple) and type(value) is tuple:
        return f"({', '.join(map(_default, value))})"
    return repr(value) if value is None or isinstance(value, bool | int | float | str) else "..."


def parameters(function):
    """Give each parameter as [name, kind], or as [name, kind, default]."""
    return [
        [one.name, one.kind.name.lower(), *([] if one.default is one.empty else [_default(one.default)])]
        for one in inspect.signature(function).parameters.values()
    ]


def _is_named_tuple(kind):
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def _returned_fields(function):
    """Give the fields of the named tuples that a function returns, whose own names may be private."""
    returned = inspect.signature(function).return_annotation
    parts = typing.get_args(returned) if typing.get_origin(returned) is tuple else [returned]
    return [list(part._fields) for part in parts if _is_named_tuple(part)]


def members(kind):
    """Name a class's public methods and properties, without those that come from Python itself."""
    own = {name for base in kind.__mro__ if base.__module__.startswith("sapg_jax") for name in vars(base)}
    stored = {*getattr(kind, "_fields", ()), *getattr(kind, "__dataclass_fields__", ())}
    stored |= set(getattr(kind, "__members__", ()))
    return sorted(name for name in own - stored if name in SPECIAL_METHODS or not name.startswith("_"))


def describe(thing):
    """Give what a caller can rely on in one function, class or property."""
    if not callable(thing):
        return {}
    if not isinstance(thing, type):
        return {"parameters": parameters(thing), "returns": _returned_fields(thing)}
    if issubclass(thing, enum.Enum):
        return {"values": {member.name: member.value for member in thing}}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]}
    facts = {"parameters": parameters(thing)}
    if _is_named_tuple(thing):
        facts["tuple"] = list(thing._fields)
    if dataclasses.is_dataclass(thing):
        facts["fields"] = [field.name for field in dataclasses.fields(thing)]
    return facts


def python_names():
    """Describe all that the packages export, and the members of their classes, by ``module:name``."""
    names = {}
    for package in PACKAGES:
        for name in pkgutil.resolve_name(package).__all__:
            thing = pkgutil.resolve_name(f"{package}:{name}")
            names[f"{package}:{name}"] = describe(thing)
            for member in members(thing) if isinstance(thing, type) else ():
                names[f"{package}:{name}.{member}"] = describe(getattr(thing, member))
    return names


def held_records(result):
    """Give the records that callers are handed but cannot import. `result` must hold a choice among families."""
    model = sapg_jax.Model("gaussian", 3, "tv")
    observation = sapg_jax.model.observe(np.ones((4, 4), np.float32))
    posterior = sapg_jax.model.Posterior(model, observation, model.parameters(1.0, 1.0, [1.0, 1.0]))
    return {
        "Result.noise": result.noise,
        "Result.evidence": result.evidence[0],
        "Posterior.grid": posterior.grid,
        "Posterior.operator": posterior.operator(),
    }


def attributes(record):
    """Name the public fields, properties and methods of one record."""
    fields = (*getattr(record, "_fields", ()), *getattr(record, "__dataclass_fields__", ()))
    return [name for name in (*fields, *members(type(record))) if not name.startswith("_")]


def command_flags():
    """Describe each spelling of each flag, by ``command flag``, and each argument, by its position."""
    # A flag's arity and default cannot be read from --help, so this asks the parser itself.
    root = typer.main.get_command(pkgutil.resolve_name("sapg_jax.cli.app:app"))
    flags = {}
    for name, command in {"sapg-jax": root, **root.commands}.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for position, one in enumerate(arguments):
            flags[f"{name} {position}"] = {"values": one.nargs, "required": one.required}
        for one in (one for one in command.params if one not in arguments):
            for spelling in (*one.opts, *one.secondary_opts):
                flags[f"{name} {spelling}"] = {
                    "values": 0 if one.is_flag else one.nargs,
                    "required": one.required,
                    "repeats": one.multiple,
                    "default": _default(one.default),
                }
    return flags
