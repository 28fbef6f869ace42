"""Every name, signature and flag of the releases still works. Additions are allowed, except to a tuple."""

import ast
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sapg_jax
from sapg_jax.files import load_result
from sapg_jax.model import blur_family
from tests.released.cases import HERE, KINDS, SAVED, SECOND
from tests.released.interface import PACKAGES, command_flags, describe, held_records

RELEASES = {
    "db6eeb9": json.loads((HERE / "interface.json").read_text()),
    "8b45d73": json.loads((SECOND / "interface.json").read_text()),
}
LATEST = RELEASES["8b45d73"]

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
    # A parameter that was required may gain a default.
    was_required = {name for name, _, *default in released if not default}
    present = [one[:2] if one[0] in was_required else one for one in present]
    assert [one for one in present if one[0] in names] == expected
    positional = [one for one in expected if "positional" in one[1]]
    assert present[: len(positional)] == positional, "a new parameter displaces a positional one"
    required = [name for name, kind, *default in present if not default and not kind.startswith("var_")]
    assert set(required) <= names, "a new parameter needs a default"


def check_form(name, released):
    present = describe(pkgutil.resolve_name(name))
    assert bool(present) == bool(released), "a property became a method, or the reverse"
    if "parameters" in released:
        check_parameters(name, released["parameters"], present["parameters"])
    assert present.get("tuple") == released.get("tuple")
    if released.get("returns"):
        assert present["returns"] == released["returns"]
    assert set(released.get("fields", ())) <= set(present.get("fields", ()))
    assert set(released.get("bases", ())) <= set(present.get("bases", ()))
    assert released.get("values", {}).items() <= present.get("values", {}).items()


@pytest.mark.parametrize(("release", "name"), [(one, name) for one in RELEASES for name in RELEASES[one]["python"]])
def test_a_released_name_keeps_its_form(release, name):
    package, path = name.split(":")
    assert path.split(".")[0] in pkgutil.resolve_name(package).__all__
    check_form(name, RELEASES[release]["python"][name])


@pytest.mark.parametrize("name", LATEST["imports"])
def test_a_name_stays_where_the_manual_imported_it_from(name):
    check_form(name, LATEST["imports"][name])


def test_the_records_that_callers_are_handed_keep_their_attributes():
    held = held_records(load_result(SAVED / "choice.npz"))
    for name, attributes in LATEST["held"].items():
        assert [one for one in attributes if not hasattr(held[name], one)] == [], name
    assert list(held["Result.evidence"]._fields) == LATEST["held"]["Result.evidence"]


def test_the_packages_are_attributes_of_a_bare_import():
    subprocess.run([sys.executable, "-c", f"import sapg_jax; {', '.join(PACKAGES)}, sapg_jax.__version__"], check=True)


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_flags_keep_their_form(release):
    released, present = RELEASES[release]["command"], command_flags()
    for name, facts in released.items():
        default = {"default": released_default(*name.split(), facts["default"])} if "default" in facts else {}
        assert present.get(name) == facts | default, name
    commands = {name.split()[0] for name in released}
    added = present.keys() - released.keys()
    assert not [name for name in added if name.split()[0] in commands and present[name]["required"]]


@pytest.mark.parametrize("name", LATEST["families"])
def test_a_family_keeps_its_name_and_the_order_of_its_parameters(name):
    assert (blur_family(name).name, list(blur_family(name).names)) == (name, LATEST["families"][name])


@pytest.mark.parametrize("argument", LATEST["choices"]["Model"])
def test_a_model_takes_the_released_names(argument):
    for name in LATEST["choices"]["Model"][argument]:
        assert getattr(sapg_jax.Model("gaussian", 7, **{argument: name}), argument).name == name


@pytest.fixture
def accepts(tmp_path):
    """Tell whether `deconvolve` takes some options, without a run: it checks them before it opens a checkpoint."""
    (path := tmp_path / "damaged.npz").write_text("not a checkpoint")

    def accepts(kind, **options):
        with pytest.raises(sapg_jax.InputError) as refusal:
            sapg_jax.deconvolve(np.load(SECOND / f"{kind}_input.npy"), checkpoint=path, **options)
        return path.name in str(refusal.value)

    return accepts


@pytest.mark.parametrize("argument", LATEST["choices"]["picture"])
def test_deconvolve_takes_the_released_names(argument, accepts):
    names = LATEST["choices"]["picture"][argument]
    assert [name for name in [*names, "unheard-of"] if accepts("picture", **{argument: name})] == names


def test_a_volume_takes_the_released_blurs_and_optics(accepts):
    names, optics = LATEST["choices"]["volume"]["blur"], KINDS["volume"]["optics"]
    assert [name for name in [*names, "unheard-of"] if accepts("volume", blur=name, optics=optics)] == names
    assert accepts("volume", optics=optics | {"pinhole": 1.0, "excitation": 488})
    kernel = np.exp(-((np.indices((9, 9, 9)) - 4) ** 2).sum(axis=0) / 4)
    assert accepts("volume", blur=kernel, optics=optics | {"psf_voxel": (300, 100, 100)})
    assert not accepts("volume", optics=optics | {"unheard-of": 1.0})


def test_every_released_warning_code_is_still_in_the_package_and_in_the_manual():
    trees = (ast.parse(path.read_text("utf-8")) for path in Path(sapg_jax.__file__).parent.rglob("*.py"))
    constants = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    manual = "".join(path.read_text("utf-8") for path in (HERE.parent.parent / "docs").rglob("*.md"))
    assert [code for code in LATEST["warnings"]["codes"] if code not in constants] == []
    assert [code for code in LATEST["warnings"]["codes"] if f"| `{code}` |" not in manual] == []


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
