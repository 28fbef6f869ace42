"""SCICO's TV deconvolution at its best settings, by ADMM with its exact Fourier solve.

SCICO needs an older JAX, so this runs as a script in an environment of its own: ``python scico_tv.py CASE.npz``.
It prints the iterations, the seconds and the PSNR of each point as JSON, or no points if SCICO is absent.
"""

import json
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

STOPS = (3, 6, 12, 25, 50)
WEIGHTS, PENALTIES = (0.02, 0.035, 0.06, 0.1), (0.1, 0.4)
"""The weight of TV over σ², for pixels from 0 to 255, and ADMM's penalty over that weight."""


def _solver(case: Any, weight: float, penalty: float) -> Any:
    jnp, functional, linop, loss, admm = map(
        import_module, ("jax.numpy", "scico.functional", "scico.linop", "scico.loss", "scico.optimize.admm")
    )
    observed, kernel = (jnp.asarray(case[name], "float32") for name in ("observed", "kernel"))
    blur = linop.CircularConvolve(kernel, observed.shape, h_center=(len(kernel) // 2,) * 2)
    return admm.ADMM(
        f=loss.SquaredL2Loss(y=observed, A=blur),
        g_list=[weight * functional.L21Norm()],
        C_list=[linop.FiniteDifference(observed.shape, circular=True)],
        rho_list=[penalty * weight],
        alpha=1.7,
        x0=observed,
        subproblem_solver=admm.CircularConvolveSolver(),
    )


def points(case: Any) -> list[tuple[int, float, float]]:
    """Give the best PSNR at each of the `STOPS`, and the median time of so many steps. Setting up is not counted."""
    times, best, sharp = [], dict.fromkeys(STOPS, -np.inf), case["sharp"]
    for weight in WEIGHTS:
        for penalty in PENALTIES:
            solver = _solver(case, weight * float(case["sigma2"]), penalty)
            for step in range(1, STOPS[-1] + 1):
                started = time.perf_counter()
                solver.step()
                solver.u_list[0].block_until_ready()
                times.append(time.perf_counter() - started)
                if step in best:
                    best[step] = max(best[step], 10 * np.log10(255**2 / np.mean((np.asarray(solver.x) - sharp) ** 2)))
    return [(stop, stop * float(np.median(times)), float(quality)) for stop, quality in best.items()]


if __name__ == "__main__":
    with np.load(sys.argv[1]) as saved:
        print(json.dumps(points(saved) if find_spec("scico") else []))
