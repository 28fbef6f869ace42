"""Read the `restorer` argument, and settle what it means under a prior."""

from typing import Any

from sapg_jax.errors import InputError
from sapg_jax.model.priors.denoiser import Denoiser
from sapg_jax.model.priors.prior import Prior
from sapg_jax.restorers import RESTORERS
from sapg_jax.restorers.learned import LEARNED, LEARNED_WHERE_BETTER
from sapg_jax.restorers.map import MAP
from sapg_jax.restorers.plugged import plugged
from sapg_jax.restorers.restorer import Restorer

NAMES = ("auto", "map", "learned")


def checked_restorer(wanted: Any) -> str | Restorer:
    """Give one of `NAMES`, or the restorer that a denoising function makes."""
    if callable(wanted):
        return plugged(Denoiser(wanted))
    if not isinstance(wanted, str) or wanted not in NAMES:
        raise InputError(f"unknown restorer {wanted!r}: choose from {', '.join(NAMES)}, or give a denoising function")
    return wanted


def choose_restorer(wanted: str | Restorer, prior: Prior) -> Restorer:
    """Give the restorer to use. Under ``"auto"``, a prior that the user chose for its own sake keeps its own."""
    own = RESTORERS[prior.restorer]
    if wanted == "auto":
        return plugged(prior.denoiser) if prior.denoiser else LEARNED_WHERE_BETTER if prior.filter_terms else own
    if wanted == "map":
        return own
    if own is not MAP:
        raise InputError(f"the prior {prior.name!r} has its own restorer: use the restorer 'auto', or another prior")
    return LEARNED if isinstance(wanted, str) else wanted
