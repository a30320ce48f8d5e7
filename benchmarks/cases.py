"""Runs every study in a folder as a whole command.

python -m benchmarks.cases FOLDER [NAME ...] [--set KEY=VALUE]

With an expected.toml in the folder, each result is set against it, and the status is 1 if one is wrong.
"""

import argparse
import sys
import tomllib
from pathlib import Path

from benchmarks.measure import heading, percent, row, run_study
from benchmarks.studies import cases_in

# Two implementations round a file's sub-block sizes differently.
ROUNDING = 1e-6


def verdict(result: dict, value: float | None, expected: dict) -> str:
    if expected.get("infeasible"):
        return "as expected" if result["status"] == "infeasible" else "WRONG: not infeasible"
    known = expected.get("optimum", expected.get("best_known"))
    if known is None:
        return ""
    if value is None:
        return "WRONG: no plan"
    if result["bound"] < known * (1 - ROUNDING):
        return "WRONG: the bound is under a known plan"
    if value > expected.get("optimum", expected.get("bound", value)) * (1 + ROUNDING):
        return "WRONG: above the known bound"
    return f"{100 * (value / known - 1):+.3f}% on {'optimum' if 'optimum' in expected else 'best known'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    listed = arguments.folder / "expected.toml"
    expectations = tomllib.loads(listed.read_text("utf-8")) if listed.exists() else {}
    heading("Case", "Stage", "Status", "Value", "Bound", "Gap", "Stage s", "Command s", "Peak MB", "Expected")
    wrong = False
    for study in cases_in(arguments.folder, arguments.names):
        summary, run = run_study(study, arguments.set)
        stages = [stage for stage in ("layout", "schedule") if summary.get(stage)]
        judged = "schedule" if (summary.get("schedule") or {}).get("joint") else stages[0]
        for stage in stages:
            result = summary[stage]
            value = result.get("value" if stage == "layout" else "npv")
            said = verdict(result, value, expectations.get(study.stem, {})) if stage == judged else ""
            wrong |= said.startswith("WRONG")
            money = ["" if amount is None else f"{amount:,.0f}" for amount in (value, result.get("bound"))]
            whole = [f"{run.seconds:.1f}", f"{run.megabytes:.0f}"] if stage == stages[-1] else ["", ""]
            row(
                study.stem,
                stage,
                result["status"],
                *money,
                percent(result.get("gap")),
                f"{result['seconds']:.2f}",
                *whole,
                said,
            )
    sys.exit(wrong)


if __name__ == "__main__":
    main()
