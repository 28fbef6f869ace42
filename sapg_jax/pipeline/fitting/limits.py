"""The limits on the parameters, in working units: the defaults, then the data's, then the user's."""

from typing import Any

import numpy as np

from sapg_jax.inference.search import default_limits
from sapg_jax.model.posterior import Box, Model, Parameters
from sapg_jax.pipeline.compiled import as_parameters
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.pipeline.prepare.request import ModelRequest


def overridden(model: Model, sample: Sample, usual: Any, chosen: dict[str, np.ndarray]) -> Parameters:
    """Replace the `usual` values by those that the user chose, in their own units, where these are not NaN."""
    if "beta" in chosen:  # the user's β says nothing of the noise's colour, which follows it
        missing = model.prior.filter_terms + model.noise.terms - len(chosen["beta"])
        chosen = chosen | {"beta": np.append(chosen["beta"], np.full(missing, np.nan))}
    if "sigma2" in chosen:
        chosen = chosen | {"sigma2": sample.as_fitted(chosen["sigma2"])}
    values = [
        np.where(np.isnan(chosen[name]), value, chosen[name] / unit) if name in chosen else value
        for name, value, unit in zip(Parameters._fields, usual, sample.units(model), strict=True)
    ]
    return as_parameters(model, values)


def limits(model: Model, sample: Sample, wanted: ModelRequest, usual: Any = None) -> Box:
    """Give the box: the `usual` one or the default, then the data's noise floor, then the user's wishes."""
    ends = [list(end) for end in usual or default_limits(model, sample.variance)]
    for end in ends:
        end[1] = max(end[1], sample.noise_floor) if sample.mapped_noise is None else sample.mapped_noise
        if wanted.kernel is not None:
            end[2] = wanted.kernel
    bounded = (
        overridden(model, sample, end, {name: pair[k] for name, pair in wanted.bounds.items()})
        for k, end in enumerate(ends)
    )
    return Box(*(overridden(model, sample, end, wanted.fixed) for end in bounded))
