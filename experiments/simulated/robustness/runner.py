"""Run the parts that ``--sets`` names, and write their tables."""

from pathlib import Path

from experiments.common import Options, fingerprint, remembered, write_table
from experiments.simulated.robustness import parts, tables
from sapg_jax import InputError

PARTS = {
    "noise": (parts.noise, tables.noise),
    "photons": (parts.photons, tables.photons),
    "cases": (parts.cases, tables.cases),
    "mixtures": (parts.mixtures, tables.mixtures),
    "white": (parts.white, tables.white),
}


def run(options: Options) -> None:
    """Write robustness_PART.csv and robustness_PART_each.csv."""
    for name in options.sets:
        if name not in PARTS:
            raise InputError(f"robustness has no part named {name!r}: give some of {', '.join(PARTS)}")
    here = Path(__file__).parent
    # The cases are made here, so a change to this package must start a new run too.
    key = f"{fingerprint(options.data or here)}-{fingerprint(here, here)}"
    for name in options.sets or PARTS:
        work, summarise = PARTS[name]
        rows = [
            labels | remembered(options, f"robustness-{key}/{name}/{'-'.join(map(str, labels.values()))}", measure)
            for labels, measure in work(options)
        ]
        if rows:
            write_table(options.out / f"robustness_{name}_each.csv", rows, show=False)
            write_table(options.out / f"robustness_{name}.csv", summarise(rows))
