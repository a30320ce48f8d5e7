"""What `compare` and `sweep` print, and the list of files written."""

from collections.abc import Sequence
from pathlib import Path

from stopeplan.api.errors import StopeplanError
from stopeplan.cli import status
from stopeplan.cli.planner import NotStartedError
from stopeplan.cli.scenarios import Scenario
from stopeplan.cli.terminal import table
from stopeplan.client.events import percent
from stopeplan.client.result import Result

Outcome = Result | StopeplanError
_FIGURES = ("value", "NPV", "gap", "stopes", "tonnes", "seconds")


def as_text(cases: Sequence[Scenario], outcomes: Sequence[Outcome]) -> str:
    keys = [item.key.partition(".")[2] or item.key for item in cases[0].varied] or ["method"]
    rows = [[*keys, "status", *_FIGURES]]
    notices: dict[str, list[str]] = {}
    problems = []
    for case, outcome in zip(cases, outcomes, strict=True):
        names = [item.value for item in case.varied] or [case.label]
        if isinstance(outcome, Result):
            rows.append([*names, outcome.status, *_figures(outcome)])
            for notice in outcome.notices:
                notices.setdefault(notice, []).append(case.title)
            if outcome.explanation:
                problems.append(f"{case.title} has no schedule: {outcome.explanation}")
        else:
            word = "not run" if isinstance(outcome, NotStartedError) else "failed"
            rows.append([*names, word, *("-" for _ in _FIGURES)])
            if word == "failed":
                problems.append(f"{case.title} failed: {outcome}")
    solved = sum(isinstance(outcome, Result) for outcome in outcomes)
    remarks = [
        f"Notice: {notice}" if len(titles) == solved else f"Notice ({'; '.join(titles)}): {notice}"
        for notice, titles in notices.items()
    ]
    return "\n".join([table(rows, left=range(len(keys) + 1)), *remarks, *problems])


def exit_status(outcomes: Sequence[Outcome]) -> int:
    """A refused or infeasible scenario is a finding, as long as another has a plan. A fault is not."""
    errors = [error for error in outcomes if not isinstance(error, Result | NotStartedError)]
    if any(status.of_error(error) == status.OTHER for error in errors):
        return status.OTHER
    planned = any(isinstance(outcome, Result) and outcome.has_plan for outcome in outcomes)
    return status.PLAN if planned else status.NO_PLAN


def written(files: Sequence[Path], folder: Path) -> str:
    parts = [file.relative_to(folder).parts for file in files]
    names = [name for name, *within in parts if not within]
    if count := len({name for name, *within in parts if within}):
        names.append(f"and {count} folder{'s' * (count != 1)} of plans")
    return f"Wrote to {folder}: {', '.join(names)}"


def _figures(result: Result) -> list[str]:
    plan = result.plan
    return [
        f"{result.value:,.0f}",
        "-" if result.npv is None else f"{result.npv:,.0f}",
        "-" if result.gap is None else percent(result.gap),
        f"{len(plan.stopes):,}",
        f"{sum(stope.tonnes for stope in plan.stopes):,.0f}",
        f"{(plan.schedule if plan.HasField('schedule') else plan.layout).seconds:.1f}",
    ]
