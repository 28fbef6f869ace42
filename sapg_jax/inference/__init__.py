"""The SAPG loop and what is built on it. Every function is pure, for `jax.jit` and `jax.vmap`."""

from sapg_jax.inference.algorithms import PaperSettings, fast_algorithm, paper_algorithm, paper_setup
from sapg_jax.inference.batch import sweep
from sapg_jax.inference.calibration import calibrate
from sapg_jax.inference.edges.free import free_kernel
from sapg_jax.inference.estimator import Estimate, estimate, starting_point
from sapg_jax.inference.evidence import log_evidence_ratio
from sapg_jax.inference.gradients import fisher_gradient, two_chains, whitened_gradient
from sapg_jax.inference.loop import Algorithm, Problem, Status, sapg, sapg_init
from sapg_jax.inference.schedules import PowerLaw, check_schedules, theorem_1_schedules, theorem_2_schedules
from sapg_jax.inference.search import default_box
from sapg_jax.inference.updates import in_log_coordinates, natural_gradient, scaled_descent
from sapg_jax.restorers.learned import denoise
from sapg_jax.restorers.map import admm, residual_norm, salsa
from sapg_jax.restorers.restore import restore
from sapg_jax.samplers.chains import sample
from sapg_jax.samplers.summaries import autocorrelation, effective_sample_size, summarise

__all__ = [
    "Algorithm",
    "Estimate",
    "PaperSettings",
    "PowerLaw",
    "Problem",
    "Status",
    "admm",
    "autocorrelation",
    "calibrate",
    "check_schedules",
    "default_box",
    "denoise",
    "effective_sample_size",
    "estimate",
    "fast_algorithm",
    "fisher_gradient",
    "free_kernel",
    "in_log_coordinates",
    "log_evidence_ratio",
    "natural_gradient",
    "paper_algorithm",
    "paper_setup",
    "residual_norm",
    "restore",
    "salsa",
    "sample",
    "sapg",
    "sapg_init",
    "scaled_descent",
    "starting_point",
    "summarise",
    "sweep",
    "theorem_1_schedules",
    "theorem_2_schedules",
    "two_chains",
    "whitened_gradient",
]
