"""python -m experiments NAME|paper|all [--quick] [--data DIR] [--images DIR] [--sets NAME...] [--out DIR]"""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from experiments.common import Options
from sapg_jax import InputError

EXPERIMENTS = {
    "tables": "paper.tables:run",
    "figures": "paper.figures:run",
    "published_run": "paper.algorithm_1:published_run",
    "selection": "paper.selection:run",
    "families": "paper.families:run",
    "sensitivity": "paper.sensitivity:run",
    "agreement": "paper.algorithm_1:agreement",
    "algorithm_2": "paper.algorithm_2:run",
    "comparison": "baselines.comparison:run",
    "rivals": "baselines.checks:run",
    "accuracy": "simulated.accuracy:run",
    "invariance": "simulated.invariance:run",
    "random_cases": "simulated.random_cases:run",
    "optics": "simulated.optics:run",
    "sky": "simulated.sky:run",
    "seeing": "simulated.seeing:run",
    "dithers": "simulated.dithers:run",
    "varying": "simulated.varying:run",
    "volumes": "simulated.volumes:run",
    "restorers": "simulated.restorers:run",
    "exposures": "simulated.exposures:run",
    "calibration": "simulated.calibration:run",
    "coverage": "simulated.coverage:run",
    "alpha_coverage": "simulated.coverage:run_alpha",
    "samplers": "benchmarks.samplers:run",
    "file_forms": "simulated.file_forms:run",
    "robustness": "simulated.robustness.runner:run",
    "corpus": "corpus.runner:run",
    "real": "real.runner:run",
    "benchmark": "benchmarks.benchmark:run",
    "scaling": "benchmarks.scaling:run",
    "stores": "benchmarks.stores:run",
    "train_denoiser": "training.runner:run",
    "error_scales": "training.error_scales:run",
    "refit": "corpus.runner:refit",
    "thresholds": "corpus.thresholds:run",
    "gallery": "real.gallery:run",
}
"""The function that runs each experiment. Its module is imported only when it runs."""
TRAINING = ("train_denoiser", "error_scales", "refit", "thresholds")
"""These are not among `all`, whose images are scored and so must never be trained on."""
NAMES = tuple(name for name in EXPERIMENTS if name not in (*TRAINING, "gallery"))
GROUPS = {"all": NAMES, "paper": NAMES[: NAMES.index("accuracy")]}
"""The second is the reproduction of the paper, which needs nothing beyond the package."""


def parse(arguments: Sequence[str] | None) -> tuple[str, Options]:
    """Give the name of the experiment, and its options."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description="Regenerate the project's figures.")
    parser.add_argument(
        "name", choices=(*GROUPS, *EXPERIMENTS), metavar="NAME", help=", ".join((*GROUPS, *EXPERIMENTS))
    )
    parser.add_argument("--quick", action="store_true", help="only check that it runs, on a few small crops")
    parser.add_argument("--data", type=Path, help="the folder of public data that experiments/real/README.md describes")
    parser.add_argument(
        "--images", type=Path, help="a folder with the paper's images; default: DATA/paper-images, or scikit-image's"
    )
    parser.add_argument(
        "--sets",
        nargs="+",
        default=(),
        metavar="NAME",
        help="the parts to run: of `real`, such as shake or defocus/given, or of `robustness`, such as noise",
    )
    parser.add_argument("--out", type=Path, default=Path("runs"), help="where to write, and resume from")
    parser.add_argument("--reference", type=Path, help="a CSV of independent estimates, for `tables` to compare with")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, for `benchmark` to time too")
    flags = parser.parse_args(arguments)
    folder = "training" if flags.name in TRAINING else "paper-images"
    images = flags.images or (flags.data / folder if flags.data else None)
    sets = tuple(flags.sets)
    return flags.name, Options(flags.quick, images, flags.out, flags.reference, flags.data, sets, flags.release)


def _share(options: Options, name: str) -> Options:
    """Give `robustness` the names in ``--sets`` that are its own, and `real` the rest."""
    parts = resolve_name("experiments.simulated.robustness.runner:PARTS")
    owners = {part: "robustness" if part in parts else "real" for part in options.sets}
    return replace(options, sets=tuple(part for part in options.sets if owners[part] == name))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one experiment or all of them, and give the exit status."""
    chosen, options = parse(arguments)
    try:
        if options.data and not options.data.is_dir():
            raise InputError(f"--data {options.data} is not a folder")
        options.out.mkdir(parents=True, exist_ok=True)
        for name in GROUPS.get(chosen, [chosen]):
            if chosen == "all" and name == "real" and options.data is None:
                print("real: skipped, because it needs --data DIR", flush=True)
                continue
            started = time.monotonic()
            try:
                resolve_name(f"experiments.{EXPERIMENTS[name]}")(_share(options, name) if chosen == "all" else options)
            except ModuleNotFoundError as error:
                text = f"needs {str(error.name).partition('.')[0]}, which pip install '.[test]' brings"
                if chosen not in GROUPS or str(error.name).startswith(("experiments", "sapg_jax")):
                    raise InputError(f"{name} {text}") from error
                print(f"{name}: skipped, because it {text}", flush=True)
                continue
            print(f"{name}: {time.monotonic() - started:.0f} s", flush=True)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted: run the same command to resume", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
