"""Restore and score every case of the chosen runs, then write the tables and the contact sheet."""

import hashlib
from pathlib import Path

import sapg_jax
from experiments.common import Options, Row, remembered, write_table
from experiments.real import sheet, table
from experiments.real.loading import find_cases
from experiments.real.product import RefusalError
from experiments.real.records import Run
from experiments.real.selection import select


def fingerprint(data: Path, product: Path = Path(sapg_jax.__file__).parent) -> str:
    """Name the data folder and the product's code, so that a run resumes only while both are the same."""
    digest = hashlib.sha256(bytes(data.resolve()))
    for path in sorted(product.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def score_case(chosen: Run, path: Path, quick: bool) -> Row:
    """Give one case's row: its scores, what the product found and said, and its pictures. Or its refusal."""
    row = {"run": chosen.name, "case": path.name.removesuffix(".npz")}
    try:
        outcome = chosen.solve(path, quick)
    except RefusalError as refusal:
        return row | {"refusal": str(refusal)}
    result = outcome.result
    return row | {
        "seconds": outcome.seconds,
        "blur": result.blur,
        "alpha": result.alpha,
        "fwhm": result.fwhm,
        **outcome.scores,
        "warnings": " | ".join(result.warnings),
        "pictures": sheet.thumbnails(outcome, chosen.percentiles),
    }


def run(options: Options) -> None:
    """Write real.csv, real.md, real_each.csv and real.png."""
    if options.data is None:
        raise sapg_jax.InputError("real needs --data DIR, the folder of real images that docs/real.md describes")
    # Every file is found first, so that a missing one stops the run at its start.
    work = [(chosen, find_cases(options.data, chosen.patterns)) for chosen in select(options.sets)]
    key, summary, each, pictured = fingerprint(options.data), [], [], []
    for chosen, paths in work:
        cases = [
            remembered(options, f"real-{key}/{chosen.name}/{path.name}", score_case, chosen, path, options.quick)
            for path in options.size(paths, paths[:1])
        ]
        summary += table.summarise(chosen, cases)
        each += [{name: value for name, value in case.items() if name != "pictures"} for case in cases]
        pictured += sheet.shown(cases)
        print(f"{chosen.name}: {len(cases)} done, in {summary[-1]['seconds']} s", flush=True)
    write_table(options.out / "real_each.csv", each, show=False)
    write_table(options.out / "real.csv", summary)
    (options.out / "real.md").write_text(table.markdown(summary), encoding="utf-8")
    if pictured:
        sheet.draw(options.out / "real.png", pictured)
