"""The summary: a few measures for each run, as rows and as Markdown."""

from experiments.common import Row
from experiments.real.records import Measure, Run

RUN_COLUMNS = ("run", "cases", "warned", "seconds")
"""Those that describe a whole run, which the Markdown gives on its first line only."""


def summarise(run: Run, cases: list[Row]) -> list[Row]:
    """Give a run's lines. A case that the product refused has a line of its own, and is in no other."""
    restored = [case for case in cases if "refusal" not in case]
    measures = run.summarise(restored) if restored else []
    measures += [Measure(case["case"], f"refused: {case['refusal']}") for case in cases if "refusal" in case]
    whole = {
        "run": run.name,
        "cases": len(cases),
        "warned": sum(bool(case["warnings"]) for case in restored),
        "seconds": round(sum(case["seconds"] for case in restored)),
    }
    return [whole | {"measure": name, "result": value, "reference": reference} for name, value, reference in measures]


def markdown(rows: list[Row]) -> str:
    """Give the summary as a Markdown table."""
    names = list(rows[0])
    lines = [[name.capitalize() for name in names], ["---"] * len(names)]
    for above, row in zip([{}, *rows], rows, strict=False):
        hidden = RUN_COLUMNS if above.get("run") == row["run"] else ()
        lines.append(["" if name in hidden else str(row[name]).replace("|", r"\|") for name in names])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
