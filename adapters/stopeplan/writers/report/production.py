"""The schedule's charts."""

from typing import Any

import numpy as np
import pandas as pd

from stopeplan.api.tables import GRADE_PREFIX, period_table
from stopeplan.writers.report import plotting as plot
from stopeplan.writers.report.limits import Limit
from stopeplan.writers.report.numbers import counted, given, grade_title, whole
from stopeplan.writers.report.plotting import Chart
from stopeplan.writers.report.stopes import round_step
from stopeplan.writers.source import ExportSource


def charts(source: ExportSource, limits: list[Limit]) -> list[Chart]:
    periods = period_table(source.plan)
    found = [_tonnes(periods, limits), _cash_flow(periods)]
    found += [
        _grade(source, periods, name, limits) for name in periods.columns if name.startswith(GRADE_PREFIX)
    ]
    return [*found, _gantt(source, len(periods))]


def period_axis(periods: int) -> dict[str, Any]:
    step = round_step(max(periods / 12, 1))
    return plot.axis(
        "Period", range=[0.4, periods + 0.6], dtick=step, tickangle=0, showgrid=False, zeroline=False
    )


def _tonnes(periods: pd.DataFrame, limits: list[Limit]) -> Chart:
    divisor, unit = plot.tonnes_scale(periods["tonnes"])
    mined = plot.bars("Mined", periods["period"], periods["tonnes"] / divisor, plot.SKY)
    lines, note = _limit_traces(periods, "tonnes", limits, divisor)
    axes = period_axis(len(periods)), plot.amount_axis(f"Tonnes ({unit})")
    return Chart("Tonnes mined", plot.figure([mined, *lines], *axes), note)


def _grade(source: ExportSource, periods: pd.DataFrame, column: str, limits: list[Limit]) -> Chart:
    grade = plot.line("Head grade", periods["period"], periods[column], plot.BLUE, mode="lines+markers")
    lines, note = _limit_traces(periods, column, limits)
    if any(limit.column == column and "recovered" in limit.setting for limit in limits):
        note += " Limits on recovered grade are drawn as the head grade that gives them."
    axes = period_axis(len(periods)), plot.amount_axis(plot.text(grade_title(source.plan, column), 36))
    return Chart(
        f"Grade mined: {column.removeprefix(GRADE_PREFIX)}", plot.figure([grade, *lines], *axes), note
    )


def _limit_traces(
    periods: pd.DataFrame, column: str, limits: list[Limit], divisor: float = 1
) -> tuple[list[dict[str, Any]], str]:
    """Each limit as steps, a mark where one binds, and a note on any that is too high to draw."""
    traces, binding, note = [], set(), ""
    steps = (periods["period"].to_numpy()[:, None] + [-0.5, 0.5]).ravel()
    for limit in limits:
        if limit.column != column or limit.levels is None:
            continue
        drawn = np.where(limit.levels <= 3 * periods[column].max(), limit.levels, np.nan)
        if np.isnan(drawn).any():
            note = "A limit far above the plan is not drawn."
        name, colour, dash = ("Maximum", plot.RED, "dash") if limit.upper else ("Minimum", plot.INK, "dot")
        if not np.isnan(drawn).all():
            traces.append(plot.line(name, steps, drawn.repeat(2) / divisor, colour, dash, hoverinfo="y+name"))
        binding.update(limit.binds)
    if binding:
        at = periods[periods["period"].isin(binding)]
        marker = {"symbol": "diamond", "size": 8 if len(periods) <= 40 else 5, "color": plot.INK}
        marks = {"mode": "markers", "marker": marker, "hoverinfo": "skip"}
        traces.append(plot.line("Binds", at["period"], at[column] / divisor, plot.INK, **marks))
    return traces, note


def _cash_flow(periods: pd.DataFrame) -> Chart:
    divisor, unit = plot.money_scale(periods["value"])
    at, flows = periods["period"], periods[["value", "discounted_value", "cumulative_npv"]] / divisor
    figure = plot.figure(
        [
            plot.bars("Cash flow", at, flows["value"], plot.GREY),
            plot.bars("Discounted", at, flows["discounted_value"], plot.BLUE),
            plot.line("Cumulative NPV (right)", at, flows["cumulative_npv"], plot.RED, yaxis="y2"),
        ],
        period_axis(len(periods)),
        plot.amount_axis(f"Cash flow ({unit})"),
        yaxis2=plot.right_axis(f"Cumulative NPV ({unit})"),
        barmode="overlay",
    )
    return Chart("Cash flow and NPV", figure, "The stopes' values only: no capital, development or tax.")


def _gantt(source: ExportSource, periods: int) -> Chart:
    stopes = source.stopes.dropna(subset="period")
    floors = stopes.groupby("level")["z_min"].min()
    work = stopes.groupby(["level", "period"])["tonnes"].agg(["size", "sum"]).reset_index()
    row = floors.index.get_indexer(pd.Index(work["level"]))
    spans = work.groupby("level")["period"].agg(["min", "max"]).assign(gap=np.nan).to_numpy(float)
    open_ = plot.line("Open", spans.ravel(), np.arange(len(floors)).repeat(3), plot.GREY, hoverinfo="skip")
    producing = {
        "type": "bar",
        "name": "Producing",
        "orientation": "h",
        "y": row.tolist(),
        "base": plot.values(work["period"] - 0.5),
        "x": [1] * len(work),
        "width": 0.72,
        "marker": {"color": plot.BLUE, "line": {"color": "white", "width": 1 if periods <= 60 else 0}},
        "text": work["size"].astype(str).tolist(),
        "textposition": "inside",
        "insidetextanchor": "middle",
        "textangle": 0,
        "hovertext": [
            f"Level {level}, period {period}<br>{counted(count, 'stope')}, {whole(tonnes)} t"
            for level, period, count, tonnes in work.itertuples(index=False)
        ],
        "hoverinfo": "text",
        "zorder": 1,
    }
    names = [f"{level} ({given(round(floor, 1))} m)" for level, floor in floors.items()]
    levels = plot.axis("Level (floor)", tickvals=list(range(len(names))), ticktext=names, zeroline=False)
    figure = plot.figure(
        [open_, producing],
        period_axis(periods),
        levels | {"showgrid": False, "range": [-0.6, len(names) - 0.4]},
        showlegend=False,
        uniformtext={"mode": "hide", "minsize": 9},
    )
    note = "A bar for each period in which a level produces, with its number of stopes."
    return Chart("Levels at work", figure, note, height=max(300, min(80 + 18 * len(names), 2000)))
