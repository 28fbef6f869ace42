"""What only a new process can show: its imports, its memory, its terminal and its cache."""

import io
import json
import os
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from sapg_jax.cli import cache, console
from tests.cli.examples import GREY, python

SIDE = 60_000

UNDER_A_CAP = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from sapg_jax.cli import main
statuses = [main(["restore", name, "-o", "out.tif"]) for name in sys.argv[1:]]
heavy = {"jax", "scipy", "matplotlib", "dask", "distributed", "skimage"} & set(sys.modules)
print(json.dumps([statuses, sorted(heavy), time.process_time()]))
"""

COMPILING = """
import jax
from sapg_jax.cli.cache import compilation_cache
from sapg_jax.pipeline import compiled
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("/cache_hits")))
with compilation_cache():
    print(jax.jit(lambda x: 2 * x + 1)(20), sum(hits))
"""


def write_huge_headers():
    Image.fromarray(GREY).save(content := io.BytesIO(), "PNG")
    png = content.getvalue()
    chunk = b"IHDR" + struct.pack(">II", SIDE, SIDE) + png[24:29]
    Path("a.png").write_bytes(png[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:])
    Image.fromarray(GREY).save(content := io.BytesIO(), "JPEG")
    sides = struct.pack(">HH", *GREY.shape)
    Path("a.jpg").write_bytes(content.getvalue().replace(sides, struct.pack(">HH", SIDE, SIDE), 1))
    tifffile.imwrite("a.tif", GREY, metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+b") as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[name].overwrite(SIDE)
    header = fits.PrimaryHDU(GREY).header
    header.update(NAXIS1=SIDE, NAXIS2=SIDE)
    header.tofile("a.fits")
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "u1", "fortran_order": False, "shape": (SIDE,) * 2})
    return ["a.png", "a.jpg", "a.tif", "a.fits", "a.npy"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_a_huge_image_is_refused_from_its_header_without_jax():
    ran = python("-c", UNDER_A_CAP, *write_huge_headers(), env={"OPENBLAS_NUM_THREADS": "1"})
    statuses, heavy, seconds = json.loads(ran.stdout)
    assert (statuses, heavy) == ([2] * 5, [])
    assert ran.stderr.count(f"{SIDE} x {SIDE} pixels are more than the limit") == ran.stderr.count("\n") == 5
    assert seconds < 2


def test_the_module_runs_as_the_command():
    ran = python("-m", "sapg_jax", "restore", "absent.png", "-o", "out.png")
    assert (ran.returncode, ran.stderr) == (2, "Error: cannot read absent.png: no such file or directory\n")


def test_the_cache_is_used_and_mends_itself(tmp_path):
    def compile_once():
        ran = python("-W", "error", "-c", COMPILING, env={"XDG_CACHE_HOME": str(tmp_path)})
        assert ran.stderr == ""
        return ran.stdout

    assert compile_once() == "41 0\n"
    (entry,) = (tmp_path / "sapg-jax").iterdir()
    entry.write_bytes(entry.read_bytes()[:50])
    assert compile_once() == "41 0\n"
    assert compile_once() == "41 1\n"


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_a_cache_that_is_turned_off_leaves_nothing_on_the_disk(variable, tmp_path):
    environment = {variable: str(tmp_path / "cache"), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    assert python("-c", COMPILING + "    compiled.filter_basis(8)", env=environment).stdout == "41 0\n"
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_an_unwritable_cache_costs_nothing_but_time(variable, tmp_path, monkeypatch):
    import jax

    Path("file").touch()
    monkeypatch.setenv(variable, str(tmp_path / "file" / "cache"))
    with cache.compilation_cache():
        assert jax.jit(lambda x: 2 * x + 1)(20) == 41


def test_the_users_own_cache_folder_is_respected(tmp_path, monkeypatch):
    import jax

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "usual"))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "mine"))
    with cache.compilation_cache():
        jax.jit(lambda x: 3 * x + 1)(20)
    assert {path.parent.name for path in tmp_path.glob("*/*")} == {"mine"}


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's folder")
def test_the_cache_stays_where_it_was(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME")
    for variable, folder in (("HOME", "home/.cache"), ("LOCALAPPDATA", "local"), ("XDG_CACHE_HOME", "xdg")):
        monkeypatch.setenv(variable, str(tmp_path / folder.partition("/")[0]))
        assert cache.cache_folder() == tmp_path / folder / "sapg-jax"


def test_the_cache_drops_what_was_used_longest_ago(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes.txt"]):
        Path(name).write_bytes(bytes(100))
        os.utime(name, (1e9 - age, 1e9))
    cache.trim(tmp_path, largest=250)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "notes.txt"}


def test_the_bar_is_drawn_on_a_terminal_only(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with console.progress_bar("a.png") as progress:
        assert progress is None
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with console.progress_bar("[red]a.png") as progress:
        progress("estimating", 1, 4)
    assert "[red]a.png: estimating" in terminal.getvalue() and "25%" in terminal.getvalue()


def test_text_survives_a_narrow_encoding_and_cannot_steer_the_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii", newline="\n"))
    console.say("σ² of é\x1b[2J")
    assert written.getvalue() == b"sigma^2 of \\xe9?[2J\n"
