"""What a layout is."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sapg_jax.pipeline.prepare.picture import Picture

Report = Callable[[int, int], None]
"""Is told how many pieces are done, and how many there are."""


class Layout(NamedTuple):
    """A way to cut a picture into pieces, and to put their results together.

    Attributes
    ----------
    sample
        ``sample(picture, reach)`` gives the pieces to estimate on, for a blur that is `reach` pixels wide.
    apply
        ``apply(function, picture, reach)`` calls a function on each piece, and joins what it returns.
    boundary
        That of the pieces which `apply` cuts.
    """

    sample: Callable[[Picture, int], list[Picture]]
    apply: Callable[[Callable[[Picture], Any], Picture, int], Any]
    boundary: str
