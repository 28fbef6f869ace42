"""The paper's figures of one picture: traces, PSNR against θ, the restorations, and the Moffat profile."""

from functools import partial

import jax
import numpy as np
from jax.typing import ArrayLike

from experiments.common import Options, write_table
from experiments.data import BSNRS, SUPPORT, TRUE_ALPHA, crop, families, periodic_case, psnr, showcase
from experiments.plots import draw_traces, panels, picture_rows, save, thinned
from sapg_jax import Model, estimate, restore
from sapg_jax.inference import paper_setup
from sapg_jax.model import Parameters

FACTORS = 2.0 ** np.arange(-2.5, 1.6, 0.5)
ITERATIONS = 30
DETAIL = 256
MOFFAT_SHAPES = (3.0, 3.2, 3.4, 3.5, 3.6, 3.8, 4.0)

periodic_estimate = jax.jit(partial(estimate, boundary="periodic"))
periodic_map = jax.jit(partial(restore, boundary="periodic", iterations=ITERATIONS))


def scan(observed: ArrayLike, sharp: np.ndarray, model: Model, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Give values of θ around that in `parameters`, and the PSNR at each."""
    thetas = (FACTORS * float(parameters.theta)).astype(np.float32)
    images = (periodic_map(observed, model, parameters._replace(theta=theta)) for theta in thetas)
    return thetas, np.array([psnr(image, sharp) for image in images])


def best_theta(thetas: np.ndarray, psnrs: np.ndarray) -> float:
    """Place the maximum between the values tried, by a parabola in log θ."""
    middle = int(np.clip(psnrs.argmax(), 1, len(psnrs) - 2))
    logs = np.log(thetas[middle - 1 : middle + 2], dtype=float)
    fine = np.linspace(logs[0], logs[-1], 101)
    return float(np.exp(fine[np.polyval(np.polyfit(logs, psnrs[middle - 1 : middle + 2], 2), fine).argmax()]))


def _moffat_profile(options: Options) -> None:
    figure, ((axis,),) = panels(1, 1, (5, 3.2))
    for shape in MOFFAT_SHAPES:
        kernel = Model("moffat", SUPPORT).blur.kernel([TRUE_ALPHA["moffat"][0], shape], SUPPORT)
        axis.plot(np.arange(SUPPORT) - SUPPORT // 2, kernel[SUPPORT // 2], label=f"α₂ = {shape}", linewidth=1)
    axis.set(xlabel="pixels from the centre", ylabel="middle row of the kernel")
    axis.legend(fontsize=8)
    save(figure, options.out / "moffat_profile.png")


def run(options: Options) -> None:
    sharp, names, rows = showcase(options), families(options), []
    for bsnr in BSNRS:
        figure, axes = panels(len(names), 5)
        pictures = []
        for family, line in zip(names, axes, strict=True):
            model, case = Model(family, SUPPORT, "tv"), periodic_case(sharp, family, bsnr)
            # The paper's start, far from the answer, shows the iterates travel; the search would leave them flat.
            start, box = paper_setup(model, case.observed.var())
            fit = periodic_estimate(jax.random.key(0), case.observed, model, box=box, start=start)
            oracle = model.parameters(fit.parameters.theta, case.sigma2, TRUE_ALPHA[family])
            best = best_theta(*scan(case.observed, sharp, model, oracle))
            oracle = model.parameters(best, case.sigma2, TRUE_ALPHA[family])

            trace = {name: values[: int(fit.iterations)] for name, values in fit.trace._asdict().items()}
            truth = dict(zip(model.blur.names, TRUE_ALPHA[family], strict=True)) | {
                "sigma2": case.sigma2,
                "theta": best,
            }
            draw_traces(line[1:], {family: thinned(trace, model.blur.names)}, truth)
            line[0].semilogx(*scan(case.observed, sharp, model, fit.parameters), ".-")
            line[0].axvline(float(fit.parameters.theta), color="C3", label="estimate")
            line[0].set(xlabel="theta", ylabel="PSNR (dB)", title=f"{family}, {bsnr} dB")
            line[0].legend(fontsize=8)

            images = {"blurred": case.observed, "non-blind": periodic_map(case.observed, model, oracle)}
            images["semi-blind"] = periodic_map(case.observed, model, fit.parameters)
            scores = {name: psnr(image, sharp) for name, image in images.items()}
            rows.append({"blur": family, "bsnr": bsnr, "iterations": int(fit.iterations)} | scores)
            titled = [
                (f"true ({family})", sharp),
                *((f"{name}, {scores[name]:.2f} dB", images[name]) for name in images),
            ]
            pictures.append([(title, crop(np.asarray(image), min(DETAIL, len(sharp)))) for title, image in titled])
        save(figure, options.out / f"traces_{bsnr}db.png")
        picture_rows(options.out / f"restorations_{bsnr}db.png", pictures)
    write_table(options.out / "figures.csv", rows)
    _moffat_profile(options)
