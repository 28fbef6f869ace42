"""Every name, signature and flag of release 0.1.0 still works. Additions are allowed, except to a tuple."""

import json
import pkgutil
import subprocess
import sys

import pytest

from tests.released.cases import HERE
from tests.released.interface import PACKAGES, command_flags, describe

RELEASED = json.loads((HERE / "interface.json").read_text())

IMPROVED_DEFAULTS = {
    ("sapg_jax:deconvolve", "shared_blur"): None,
    ("sapg_jax:deconvolve", "linear_light"): "auto",
    ("sapg_jax:deconvolve", "prior"): "auto",
    ("restore", "--linear-light"): None,
}
"""Defaults that changed on purpose, such as ``("sapg_jax:deconvolve", "prior"): "auto"``.

A flag's key is like ``("restore", "--seed")``. The old behaviour must keep a name.
"""


def released_default(owner, name, default):
    return repr(IMPROVED_DEFAULTS[owner, name]) if (owner, name) in IMPROVED_DEFAULTS else default


def check_parameters(owner, released, present):
    expected = [[name, kind, *(released_default(owner, name, one) for one in rest)] for name, kind, *rest in released]
    names = {name for name, *_ in released}
    assert [one for one in present if one[0] in names] == expected
    positional = [one for one in expected if "positional" in one[1]]
    assert present[: len(positional)] == positional, "a new parameter displaces a positional one"
    required = [name for name, kind, *default in present if not default and not kind.startswith("var_")]
    assert set(required) <= names, "a new parameter needs a default"


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_name_keeps_its_form(name):
    thing = pkgutil.resolve_name(name)
    released, present = RELEASED["python"][name], describe(thing)
    package, path = name.split(":")
    assert path.split(".")[0] in pkgutil.resolve_name(package).__all__
    assert bool(present) == bool(released), "a property became a method, or the reverse"
    if "parameters" in released:
        check_parameters(name, released["parameters"], present["parameters"])
    assert present.get("tuple") == released.get("tuple")
    if released.get("returns"):
        assert present["returns"] == released["returns"]
    assert set(released.get("fields", ())) <= set(present.get("fields", ()))
    assert set(released.get("bases", ())) <= set(present.get("bases", ()))
    assert released.get("values", {}).items() <= present.get("values", {}).items()


def test_the_packages_are_attributes_of_a_bare_import():
    subprocess.run([sys.executable, "-c", f"import sapg_jax; {', '.join(PACKAGES)}, sapg_jax.__version__"], check=True)


def test_the_released_flags_keep_their_form():
    present = command_flags()
    for name, facts in RELEASED["command"].items():
        default = {"default": released_default(*name.split(), facts["default"])} if "default" in facts else {}
        assert present.get(name) == facts | default, name
    commands = {name.split()[0] for name in RELEASED["command"]}
    added = present.keys() - RELEASED["command"].keys()
    assert not [name for name in added if name.split()[0] in commands and present[name]["required"]]


A, B = ["a", "positional_or_keyword"], ["b", "positional_or_keyword", "1"]


def test_a_new_optional_parameter_is_allowed():
    check_parameters("f", [A, B], [A, B, ["c", "keyword_only", "None"]])


@pytest.mark.parametrize(
    "present",
    [
        [A],
        [A, ["b", "keyword_only", "1"]],
        [A, ["b", "positional_or_keyword", "2"]],
        [A, ["c", "positional_or_keyword", "0"], B],
        [A, B, ["c", "keyword_only"]],
    ],
    ids=["removed", "keyword only", "other default", "displaced", "required"],
)
def test_a_broken_signature_is_noticed(present):
    with pytest.raises(AssertionError):
        check_parameters("f", [A, B], present)
