"""Give back the memory that compiling leaves behind."""

import ctypes
import sys


def release_freed() -> None:
    """Return freed pages to the system. The GNU C library keeps some 300 MiB of the compiler's, and others keep few."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
