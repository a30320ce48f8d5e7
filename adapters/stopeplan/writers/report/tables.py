"""The page's tables, as text to show and numbers to sort by."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stopeplan.api.tables import BOUNDS, GRADE_PREFIX, WALLS
from stopeplan.v1.plan_pb2 import Plan
from stopeplan.writers.report.numbers import gap_percent, given, grade_title, percent, rounded, whole

_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "stope_id": ("Stope", str),
    "label": ("Plan", str),
    "status": ("Status", str),
    "level": ("Level", str),
    "period": ("Period", str),
    "periods": ("Periods", str),
    "first_period": ("First period", str),
    "last_period": ("Last period", str),
    "active_levels": ("Active levels", str),
    "stopes": ("Stopes", whole),
    "tonnes": ("Tonnes (t)", whole),
    "unmined_stopes": ("Left unmined", whole),
    "planned_tonnes": ("Planned (t)", whole),
    "milled_tonnes": ("Milled (t)", whole),
    "absent_share": ("Not in file", percent),
    "value": ("Value", whole),
    "level_costs": ("Level costs", whole),
    "penalties": ("Penalties", whole),
    "missed_limits": ("Limits missed", lambda keys: keys.replace("schedule.", "").replace(" ", ", ")),
    "strike": ("Strike", str),
    "discounted_value": ("Discounted", whole),
    "cumulative_npv": ("Cumulative NPV", whole),
    "npv": ("NPV", whole),
    "bound": ("Bound", whole),
    "gap": ("Gap", gap_percent),
    "layout_gap": ("Layout's gap", gap_percent),
    "seconds": ("Time (s)", "{:,.1f}".format),
    **{name: (f"{name.replace('_', ' ')} (m)", lambda at: f"{round(at, 2):.10g}") for name in BOUNDS + WALLS},
}


@dataclass(frozen=True)
class Table:
    """Numbers are shown with nothing but commas and a per cent sign added, so the page sorts by the text."""

    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]


def table(frame: pd.DataFrame, plan: Plan) -> Table:
    """Columns with nothing in them are left out."""
    headings, numeric, columns = [], [], []
    for name, column in frame.dropna(axis="columns", how="all").items():
        heading, spell = _COLUMNS.get(str(name), (str(name), str))
        if heading.startswith(GRADE_PREFIX):
            places = len(rounded(column.abs().max()).partition(".")[2])
            heading, spell = grade_title(plan, heading), f"{{:,.{places}f}}".format
        headings.append(heading)
        numeric.append(pd.api.types.is_numeric_dtype(column))
        columns.append(["" if pd.isna(cell) else spell(cell) for cell in column.tolist()])
    return Table(headings, numeric, list(zip(*columns, strict=True)))


def settings(parameters: dict[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """Dotted keys, by the study file's table."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for key, setting in parameters.items():
        group, _, name = key.partition(".")
        groups.setdefault(group, []).append(
            (name, given(setting) if isinstance(setting, float) else str(setting))
        )
    return groups
