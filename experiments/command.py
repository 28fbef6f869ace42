"""Run the ``sapg-jax`` command in this process, so that its calls share compiled code."""

import contextlib
import io
import os
from unittest import mock

from sapg_jax import cli

REFUSED = 2
"""The command's exit status for bad input."""


def run_command(*arguments: object) -> tuple[int, str]:
    """Run the command quietly. Give its exit status, and what it wrote to standard error."""
    # The command would turn on its compilation cache for the whole process, and so for later timings.
    uncached = mock.patch.dict(os.environ, {"JAX_COMPILATION_CACHE_DIR": "", **os.environ})
    with uncached, contextlib.redirect_stderr(io.StringIO()) as printed:
        status = cli.main([*map(str, arguments), "--quiet", "--force"])
    return status, printed.getvalue().strip()
