"""The plan over the realisations of its grades."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stopeplan.api.tables import period_table
from stopeplan.api.units import GRAMS
from stopeplan.v1.plan_pb2 import Plan
from stopeplan.writers.report import plotting as plot
from stopeplan.writers.report.headline import Tile
from stopeplan.writers.report.numbers import counted, given, handy_unit, prefixed, short, thousands
from stopeplan.writers.report.plotting import Chart
from stopeplan.writers.report.production import band, period_axis
from stopeplan.writers.source import ExportSource


@dataclass(frozen=True)
class Risk:
    realisations: int
    tiles: list[Tile]
    charts: list[Chart]

    @staticmethod
    def of(source: ExportSource) -> Risk | None:
        """Of the NPV where there is a schedule, else of the layout's value."""
        plan, layout = source.plan, source.plan.layout.risk
        if plan.schedule.HasField("risk"):
            name, key, spread = "NPV", "schedule.risk.npv", plan.schedule.risk.npv
            outcomes = np.array(plan.schedule.risk.npvs)
        elif plan.layout.HasField("risk") and plan.stopes:
            name, key, spread = "Value", "layout.risk.value", layout.value
            values = [stope.realisations.values for stope in plan.stopes]
            outcomes = np.sum(values, axis=0) - plan.layout.level_costs
        else:
            return None
        tiles = [
            Tile(
                f"{name}, {end.upper()}", short(number := getattr(spread, end)), note, f"{key}.{end}", number
            )
            for end, note in (
                ("p10", "a tenth fall below"),
                ("p50", "the median"),
                ("p90", "a tenth rise above"),
            )
        ]
        note = f"mean undiscounted value in the worst {tail_percent(plan)}"
        tiles.append(Tile("CVaR of the layout", short(layout.cvar), note, "layout.risk.cvar", layout.cvar))
        doubtful = sum(stope.loss_chance > 0.1 for stope in plan.stopes if stope.period or name == "Value")
        tiles.append(
            Tile("Stopes at risk", f"{doubtful:,}", "lose money in over a tenth of the realisations")
        )
        charts = [_histogram(name, outcomes, [spread.p10, spread.p50, spread.p90])]
        if len(points := layout.trade_offs) > 1:
            labels = ["This plan" if point.chosen else "" for point in points]
            note = "Layouts met in the search that no other beats on both counts."
            charts.append(trade_off([p.cvar for p in points], [p.mean for p in points], labels, note))
        return Risk(len(outcomes), tiles, charts + (_bands(plan) if source.scheduled else []))


def tail_percent(plan: Plan) -> str:
    parameters = plan.layout.parameters
    return f"{given(100 * parameters.risk_tail)}%" if parameters.risk_tail else "tenth"


def trade_off(cvars: ArrayLike, means: ArrayLike, labels: Sequence[str], note: str) -> Chart:
    divisor, unit = plot.money_scale(means)
    x, y = np.divide(cvars, divisor), np.divide(means, divisor)
    # Layouts that coincide share one label.
    named: dict[tuple[float, float], list[str]] = {}
    for point, label in zip(zip(x, y, strict=True), labels, strict=True):
        named.setdefault(point, []).extend([label] if label else [])
    points = sorted(named)
    texts = [plot.text(", ".join(named[point]), 24) for point in points]
    trace = plot.line("Layouts", [p[0] for p in points], [p[1] for p in points], plot.BLUE) | {
        "mode": "markers+text",
        "marker": {"size": [11 if text else 7 for text in texts], "color": plot.BLUE},
        "text": texts,
        "textposition": "top center",
        "cliponaxis": False,
    }
    axes = plot.axis(f"CVaR ({unit}); safer to the right"), plot.axis(f"Expected value ({unit})")
    margin = {"l": 56, "r": 36, "t": 24, "b": 44}
    return Chart("Return against risk", plot.figure([trace], *axes, showlegend=False, margin=margin), note)


def _histogram(name: str, outcomes: ArrayLike, percentiles: list[float]) -> Chart:
    divisor, unit = plot.money_scale(outcomes)
    counts, edges = np.histogram(np.divide(outcomes, divisor), "sqrt")
    traces = [plot.bars("Realisations", (edges[1:] + edges[:-1]) / 2, counts, plot.SKY, showlegend=False)]
    for label, at, dash in zip(("P10", "P50", "P90"), percentiles, ("dot", "solid", "dash"), strict=True):
        traces.append(plot.line(label, [at / divisor] * 2, [0, 1.05 * counts.max()], plot.INK, dash))
    axes = plot.axis(f"{name} ({unit})", showgrid=False), plot.amount_axis("Realisations (count)")
    return Chart(
        f"{name} in {counted(int(counts.sum()), 'realisation')}", plot.figure(traces, *axes, bargap=0.05)
    )


def _scale(largest: float, unit: str) -> tuple[float, str]:
    """What to divide by, and the unit that results. Metal priced by the gram is shown in kg or t."""
    shown = handy_unit(largest * GRAMS[unit], unit) if unit in GRAMS else unit
    per_shown = GRAMS[shown] / GRAMS[unit] if shown != unit else 1
    divisor, prefix = thousands(largest / per_shown)
    return divisor * per_shown, prefixed(prefix, shown)


def _bands(plan: Plan) -> list[Chart]:
    periods, charts = period_table(plan), []
    wanted = [("Cumulative NPV", "cumulative_npv", "currency")]
    wanted += [(f"{m.name} contained", f"metal_{m.name}", m.price_unit) for m in plan.layout.economics.metals]
    for title, column, unit in wanted:
        if f"p50_{column}" in periods:
            divisor, shown = _scale(periods[f"p90_{column}"].abs().max(), unit)
            median = plot.line("P50", periods["period"], periods[f"p50_{column}"] / divisor, plot.BLUE)
            amounts = plot.amount_axis(f"{plot.text(title, 28)} ({shown})")
            figure = plot.figure(
                [*band(periods, column, divisor), median], period_axis(len(periods)), amounts
            )
            charts.append(Chart(f"{title} by period", figure))
    return charts
