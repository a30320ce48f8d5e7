"""Which of a schedule's limits bind. Stopes are mined whole, so a limit binds without being met exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stopeplan.api.tables import GRADE_PREFIX, level_table, period_table
from stopeplan.blockmodel.boxes import meeting_pairs
from stopeplan.blockmodel.grid import Floats
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Plan
from stopeplan.writers import solids
from stopeplan.writers.report.numbers import counted, given, metal_of
from stopeplan.writers.source import ExportSource

# A mean grade within this share of its limit is at it.
_NEAR = 0.02


@dataclass(frozen=True)
class Limit:
    """`column` is the column of periods.csv that it limits, to `levels` [period], if there is one."""

    name: str
    key: str
    setting: str
    test: str
    binds: list[int]
    column: str = ""
    levels: Floats | None = None
    upper: bool = False


def limits(source: ExportSource) -> list[Limit]:
    """Without a schedule they are listed, and none binds."""
    return [*_tonnes(source), *_grades(source.plan), *_levels(source.plan), *_neighbours(source)]


def _periods(flags: ArrayLike) -> list[int]:
    return [int(index) + 1 for index in np.flatnonzero(flags)]


def _setting(numbers: Sequence[float], unit: str) -> str:
    low, high = min(numbers), max(numbers)
    span = given(low) if low == high else f"{given(low)} to {given(high)}"
    return f"{span} {unit}".strip() + ("" if low == high else ", by period")


def _tonnes(source: ExportSource) -> Iterator[Limit]:
    rules, mined = source.plan.schedule.parameters, period_table(source.plan).set_index("period")["tonnes"]
    smallest = source.stopes.groupby("period")["tonnes"].min().reindex(mined.index).to_numpy(float)
    if rules.max_tonnes:
        most = np.resize(rules.max_tonnes, len(mined))
        later = np.append(np.fmin.accumulate(smallest[::-1])[::-1], np.nan)[1:]
        full = (mined + later > most) | np.isclose(mined, most)
        test = "no stope mined later would have fitted"
        setting = _setting(rules.max_tonnes, "t")
        yield Limit("Most tonnes", "max_tonnes", setting, test, _periods(full), "tonnes", most, upper=True)
    if any(rules.min_tonnes):
        least = np.resize(rules.min_tonnes, len(mined))
        bare = (mined - smallest < least) & (least > 0)
        test = "the period could not spare its smallest stope"
        setting = _setting(rules.min_tonnes, "t")
        yield Limit("Least tonnes", "min_tonnes", setting, test, _periods(bare), "tonnes", least)


def _grades(plan: Plan) -> Iterator[Limit]:
    periods = period_table(plan)
    for index, band in enumerate(plan.schedule.parameters.grade_limits):
        column = next((c for c in periods if c == GRADE_PREFIX + band.metal), None) or next(
            c for c in periods if str(c).lower() == (GRADE_PREFIX + band.metal).lower()
        )
        metal = metal_of(plan, str(column).removeprefix(GRADE_PREFIX))
        recovered = band.basis == pb.GRADE_BASIS_RECOVERED
        recovery = metal.recovery if metal and recovered else 1
        unit = (metal.grade_unit if metal else "") + (" recovered" if recovered else "")
        for word, end, numbers in (("Highest", "max", band.max), ("Lowest", "min", band.min)):
            if numbers:
                head = np.resize(numbers, len(periods)) / (recovery or np.nan)
                yield Limit(
                    f"{word} {band.metal} grade",
                    f"grade_limits[{index}].{end}",
                    _setting(numbers, unit),
                    f"the grade is within {_NEAR:.0%} of it",
                    _periods(np.abs(periods[column] - head) <= _NEAR * head),
                    str(column),
                    head,
                    upper=end == "max",
                )


def _levels(plan: Plan) -> Iterator[Limit]:
    rules = plan.schedule.parameters
    if rules.HasField("max_active_levels"):
        busy = _periods(period_table(plan)["active_levels"] >= rules.max_active_levels)
        setting = given(rules.max_active_levels)
        yield Limit("Most active levels", "max_active_levels", setting, "that many levels produce", busy)
    if rules.method != pb.SCHEDULE_METHOD_LEVELS and rules.direction != pb.DIRECTION_ANY:
        down = rules.direction == pb.DIRECTION_DOWN
        opens = level_table(plan)["first_period"].dropna().to_numpy(int)[:: -1 if down else 1]
        prompt = np.unique(opens[1:][np.diff(opens) == rules.level_delay]).tolist()
        setting, test = "top down" if down else "bottom up", "a level opens as soon as it may"
        if rules.level_delay:
            setting = f"{counted(rules.level_delay, 'period')}, {setting}"
            yield Limit("Delay between levels", "level_delay", setting, test, prompt)
        else:
            yield Limit("Order of levels", "direction", setting, test, prompt)


def _neighbours(source: ExportSource) -> Iterator[Limit]:
    adjacency = source.plan.schedule.parameters.adjacency
    if adjacency == pb.ADJACENCY_NONE:
        return
    touch = adjacency == pb.ADJACENCY_TOUCH
    pairs, shared_axes = meeting_pairs(*solids.bounds(source.stopes))
    waiting, holding = np.concatenate([pairs, pairs[:, ::-1]])[np.tile(touch | (shared_axes >= 2), 2)].T
    stopes = source.stopes
    period = stopes["period"].to_numpy(float, na_value=np.nan)
    richness = (stopes["value"] / stopes["tonnes"]).to_numpy()
    poorest = (stopes["value"] / stopes["tonnes"]).groupby(period).transform("min").to_numpy()
    held = (period[waiting] == period[holding] + 1) & (richness[waiting] > poorest[holding])
    yield Limit(
        "Neighbours apart",
        "adjacency",
        "stopes that touch" if touch else "stopes that share a face",
        "a stope richer than one mined then waits a period beside an open neighbour",
        np.unique(period[holding][held]).astype(int).tolist(),
    )
