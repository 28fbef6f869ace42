"""Keep compiled code between runs. Only the command does this: the library changes no JAX setting."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

LARGEST_CACHE = 256 * 2**20
"""Bytes, for JAX's entries and again for ours. A new image shape may add some megabytes."""
ENTRY_SUFFIX = "-cache"
CACHE_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w+)'"


def cache_folder() -> Path:
    """Give this program's folder within the user's cache directory."""
    # The variables hold on every system, and platformdirs reads each only on its own.
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(chosen) if chosen else platformdirs.user_cache_path()) / "sapg-jax"


def trim(folder: Path, largest: int = LARGEST_CACHE, suffix: str = ENTRY_SUFFIX) -> None:
    """Remove the entries of one kind that were used longest ago, until the rest fit."""
    entries = [(path.stat(), path) for path in folder.glob(f"*{suffix}")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_atime):
        total += status.st_size
        if total > largest:
            path.unlink(missing_ok=True)


def _own_folder() -> Path | None:
    try:
        folder = cache_folder()
        # The entries are machine code that a later run will execute, so only their owner may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    with suppress(OSError):
        trim(folder)
        trim(folder, 0, ".program")  # the entries of earlier releases
    return folder


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Import JAX and turn on its persistent cache, unless the user turned it off. One that fails only costs time."""
    import jax

    from sapg_jax.pipeline import exports

    folder, own = os.environ.get("JAX_COMPILATION_CACHE_DIR"), None
    if not jax.config.values["jax_enable_compilation_cache"]:
        folder = ""
    elif folder is None:
        own = _own_folder()
        folder = str(own or "")
    jax.config.update("jax_compilation_cache_dir", folder or None)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX also takes the address of a bucket, which is no place for ours.
    programs = Path(folder) if folder and "://" not in folder else None
    if programs:
        with suppress(OSError):
            programs.mkdir(mode=0o700, parents=True, exist_ok=True)
            trim(programs, suffix=exports.SUFFIX)
    show_usually = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (trouble := re.match(CACHE_TROUBLE, str(message))):
            show_usually(message, *details, **more)
        elif own:
            # JAX never overwrites an entry, so one cut short by Ctrl-C or a full disk would miss for ever.
            with suppress(OSError):
                for path in own.glob(f"{trouble[2]}-*{ENTRY_SUFFIX}"):
                    path.unlink()

    with warnings.catch_warnings(), exports.kept_in(programs):
        warnings.filterwarnings("always", CACHE_TROUBLE)
        warnings.showwarning = show
        yield
