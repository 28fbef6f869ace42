"""python -m experiments NAME|all [--quick] [--data DIR] [--images DIR] [--sets NAME...] [--out DIR]"""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from experiments.common import Options
from sapg_jax import InputError

NAMES = (
    "tables",
    "figures",
    "published_run",
    "selection",
    "families",
    "sensitivity",
    "comparison",
    "accuracy",
    "invariance",
    "random_cases",
    "optics",
    "sky",
    "varying",
    "volumes",
    "restorers",
    "coverage",
    "agreement",
    "samplers",
    "algorithm_2",
    "file_forms",
    "robustness",
    "real",
    "benchmark",
    "scaling",
)
TRAINING = "train_denoiser"
"""This one is not among `all`, whose images are scored and so must never be trained on."""


def parse(arguments: Sequence[str] | None) -> tuple[str, Options]:
    """Give the name of the experiment, and its options."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description="Regenerate the results in docs/.")
    parser.add_argument(
        "name", choices=(*NAMES, TRAINING, "all"), metavar="NAME", help=f"all, {', '.join(NAMES)}, {TRAINING}"
    )
    parser.add_argument("--quick", action="store_true", help="only check that it runs, on a few small crops")
    parser.add_argument("--data", type=Path, help="the folder of public data that docs/real.md describes")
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
    flags = parser.parse_args(arguments)
    folder = "training" if flags.name == TRAINING else "paper-images"
    images = flags.images or (flags.data / folder if flags.data else None)
    return flags.name, Options(flags.quick, images, flags.out, flags.reference, flags.data, tuple(flags.sets))


def _share(options: Options, name: str) -> Options:
    """Give `robustness` the names in ``--sets`` that are its own, and any other experiment the rest."""
    parts = import_module("experiments.robustness.runner").PARTS
    return replace(options, sets=tuple(part for part in options.sets if (part in parts) == (name == "robustness")))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one experiment or all of them, and give the exit status."""
    chosen, options = parse(arguments)
    try:
        if options.data and not options.data.is_dir():
            raise InputError(f"--data {options.data} is not a folder")
        options.out.mkdir(parents=True, exist_ok=True)
        for name in NAMES if chosen == "all" else [chosen]:
            if chosen == "all" and name == "real" and options.data is None:
                print("real: skipped, because it needs --data DIR", flush=True)
                continue
            started = time.monotonic()
            import_module(f"experiments.{name}").run(_share(options, name) if chosen == "all" else options)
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
