"""Put a fit and its restoration together as a `Result`, in the user's units."""

from typing import Any

import numpy as np

from sapg_jax.pipeline.error_bars import alpha_errors, fwhm_errors
from sapg_jax.pipeline.fitting.family import Fit
from sapg_jax.pipeline.fitting.picture import PictureFit
from sapg_jax.pipeline.fitting.sample import Sample
from sapg_jax.pipeline.kernels import fwhm
from sapg_jax.pipeline.prepare.picture import Picture
from sapg_jax.pipeline.restoration import Restored
from sapg_jax.result.doubts import Doubt
from sapg_jax.result.noise import NoiseEstimate
from sapg_jax.result.result import Result


def _estimates(fit: Fit, sample: Sample, sigma2: float) -> dict[str, Any]:
    """Give the fields of a `Result` that describe the leading component, with the noise level of them all."""
    family, estimate = fit.model.blur, fit.estimate
    units = sample.units(fit.model)._replace(sigma2=sigma2 / float(estimate.parameters.sigma2))

    def in_units(parameters: Any, rows: Any = ()) -> dict[str, np.ndarray]:
        pairs = zip(parameters._fields, parameters, units, strict=True)
        values = {name: np.asarray(value[rows], dtype=float) * unit for name, value, unit in pairs}
        terms = fit.model.prior.filter_terms
        return values | {"alpha": values["alpha"][..., : len(family.names)], "beta": values["beta"][..., :terms]}

    values, errors = in_units(estimate.parameters), in_units(estimate.standard_errors)
    errors["alpha"] = alpha_errors(fit)
    alpha = family.canonical(values["alpha"]) if family.canonical else values["alpha"]
    if family.name == "elliptical" and values["alpha"][1] > values["alpha"][0]:
        errors["alpha"] = errors["alpha"][[1, 0, 2]]
    named = dict(zip(family.names, errors["alpha"], strict=True))
    named |= {"sigma2": errors["sigma2"], "theta": errors["theta"].max()}
    named |= zip(("fwhm_horizontal", "fwhm_vertical"), fwhm_errors(fit), strict=True)
    trace = in_units(estimate.trace, slice(int(estimate.iterations)))
    if family.canonical:
        trace["alpha"] = np.reshape([family.canonical(row) for row in trace["alpha"]], trace["alpha"].shape)
    kernel = fit.kernel.astype(float) / fit.kernel.sum(dtype=float)
    return {
        "kernel": kernel,
        "blur": family.name,
        "alpha": alpha,
        "alpha_names": family.names,
        "fwhm": fwhm(family, alpha, kernel),
        "sigma2": sigma2,
        "theta": values["theta"] if values["theta"].ndim else float(values["theta"]),
        "beta": values["beta"],
        "standard_errors": {name: float(error) for name, error in named.items() if error > 0},
        "trace": trace,
    }


def assemble(
    picture: Picture, fit: PictureFit, restored: Restored, noise: NoiseEstimate, warnings: list[Doubt], notes: list[str]
) -> Result:
    """Give a result whose images have the picture's shape."""
    return Result(
        image=restored.image,
        residual=restored.residual,
        std=restored.std,
        **_estimates(fit.choice.fit, fit.lead, fit.sigma2),
        converged=fit.converged,
        warnings=[*warnings],
        notes=notes,
        evidence=fit.choice.evidence,
        observed=picture.values,
        missing=picture.missing,
        noise=noise,
    )
