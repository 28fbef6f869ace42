"""Write a file completely or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

KEPT_CHARACTERS = 40
"""How much of a name's end its temporary keeps: the suffix, but never enough to pass 255 bytes."""


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which takes its place once the block ends without an exception.

    The temporary does not exist yet. It has the suffix of `path`, for writers that choose a format by it. On
    any exception, Ctrl-C included, it is removed and `path` is left as it was. A file that is replaced keeps
    its permissions, a symbolic link is written through, and a device or a pipe is refused.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_path(Path(folder, "a.txt")) as temporary:
    ...         _ = temporary.write_text("whole")
    ...     os.listdir(folder)
    ['a.txt']
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file", os.fspath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.{Path(path).name[-KEPT_CHARACTERS:]}")
    try:
        yield temporary
        # A full disk may only show when the data is flushed, and that must come before the rename.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        # Some disks, such as a camera's card, have no permissions to set.
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
