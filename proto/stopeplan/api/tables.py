"""A plan's stopes, periods and levels as tables: the columns of stopes.csv and periods.csv."""

from typing import Literal

import pandas as pd

from stopeplan.v1.plan_pb2 import Plan

BOUNDS = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max")
GRADE_PREFIX = "grade_"


def metal_names(plan: Plan) -> list[str]:
    if plan.HasField("layout"):
        return [metal.name for metal in plan.layout.economics.metals]
    return list(plan.stope_list.metals)


def stope_table(plan: Plan) -> pd.DataFrame:
    """A row a stope. What is not known, such as the period of an unscheduled stope, is missing."""

    def column(name: str, dtype: str = "float64") -> pd.Series:
        return pd.Series([getattr(stope, name) for stope in plan.stopes], dtype=dtype)

    def optional(
        name: Literal["period", "milled_tonnes", "absent_share"], dtype: str = "float64"
    ) -> pd.Series:
        known = [getattr(stope, name) if stope.HasField(name) else None for stope in plan.stopes]
        return pd.Series(known, dtype=dtype)

    grades = {
        GRADE_PREFIX + metal: pd.Series([stope.grades.get(metal) for stope in plan.stopes], dtype="float64")
        for metal in metal_names(plan)
    }
    return pd.DataFrame(
        {
            "stope_id": column("stope_id", "string"),
            "level": column("level", "int64"),
            **{name: column(name) for name in BOUNDS},
            "tonnes": column("tonnes"),
            **grades,
            "value": column("value"),
            "period": optional("period", "Int64"),
            "milled_tonnes": optional("milled_tonnes"),
            "absent_share": optional("absent_share"),
        }
    )


def period_table(plan: Plan) -> pd.DataFrame:
    """A row a period; none without a schedule."""
    periods = plan.schedule.production

    def column(name: str, dtype: str = "float64") -> pd.Series:
        return pd.Series([getattr(period, name) for period in periods], dtype=dtype)

    grades = {
        GRADE_PREFIX + metal: pd.Series([period.grades.get(metal) for period in periods], dtype="float64")
        for metal in metal_names(plan)
    }
    return pd.DataFrame(
        {
            "period": column("period", "int64"),
            "stopes": column("stopes", "int64"),
            "active_levels": column("active_levels", "int64"),
            "tonnes": column("tonnes"),
            **grades,
            "value": column("value"),
            "discounted_value": column("discounted_value"),
            "cumulative_npv": column("discounted_value").cumsum(),
        }
    )


def level_table(plan: Plan) -> pd.DataFrame:
    """A row a level, from the lowest."""
    stopes = stope_table(plan)
    by_level = stopes.groupby("level")
    tonnes = by_level["tonnes"].sum()
    grades = {
        name: (stopes[name] * stopes["tonnes"]).groupby(stopes["level"]).sum() / tonnes
        for name in stopes.columns
        if name.startswith(GRADE_PREFIX)
    }
    return pd.DataFrame(
        {
            "z_min": by_level["z_min"].min(),
            "z_max": by_level["z_max"].max(),
            "stopes": by_level.size(),
            "tonnes": tonnes,
            **grades,
            "value": by_level["value"].sum(),
            "first_period": by_level["period"].min(),
            "last_period": by_level["period"].max(),
        }
    ).reset_index()
