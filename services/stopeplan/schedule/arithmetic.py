"""Reasons why there is no schedule that need no solver. Each is a proof."""

from collections.abc import Iterator

import numpy as np

from stopeplan.schedule.building import level_ends
from stopeplan.schedule.life import level_spreads
from stopeplan.schedule.limits import band_grades
from stopeplan.schedule.mine import Mine
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Floats
from stopeplan.v1 import parameters_pb2 as pb

# Sums closer than this are left to the solver.
_MARGIN = 1 + 1e-6


def plain_conflict(stopes: Stopes, parameters: pb.ScheduleParameters, mine: Mine) -> str:
    """Empty where arithmetic finds none."""
    sums = _Sums(stopes, parameters, mine)
    reasons = (
        sums.total,
        sums.largest_stope,
        sums.delays,
        sums.first_levels,
        sums.mean_grade,
        sums.level_shares,
    )
    return next((reason for reasons_of in reasons for reason in reasons_of()), "")


def period_range(first: int, end: int) -> str:
    """The periods from `first` up to `end`, which count from 0, as a planner counts them."""
    return f"period {end}" if end - first == 1 else f"periods {first + 1} to {end}"


class _Sums:
    def __init__(self, stopes: Stopes, parameters: pb.ScheduleParameters, mine: Mine) -> None:
        self.stopes, self.parameters, self.mine = stopes, parameters, mine
        hard = {limit.key: np.abs(limit.most) for limit in mine.limits if limit.penalty is None}
        self.least: Floats = hard.get("schedule.min_tonnes", np.zeros(mine.periods))
        self.most: Floats = hard.get("schedule.max_tonnes", np.full(mine.periods, np.inf))
        self.must = ~mine.allowed[:, -1]
        self.life = f"{period_range(0, mine.periods)} (schedule.periods)"

    def _level_number(self, level: int) -> int:
        return int(self.stopes.level_numbers[self.stopes.level[np.argmax(self.mine.level == level)]])

    def _allows(self, first: int, end: int | None) -> str:
        return f"schedule.max_tonnes allows {self.most[first:end].sum():,.0f} t"

    def _needs(self, first: int, end: int | None) -> str:
        return f"schedule.min_tonnes needs {self.least[first:end].sum():,.0f} t"

    def total(self) -> Iterator[str]:
        needed, held = self.mine.tonnes @ self.must, self.mine.tonnes.sum()
        if needed > self.most.sum() * _MARGIN:
            yield f"{needed:,.0f} t must be mined, but {self._allows(0, None)} over {self.life}."
        if held * _MARGIN < self.least.sum():
            yield f"The stopes hold {held:,.0f} t, but {self._needs(0, None)} over {self.life}."

    def largest_stope(self) -> Iterator[str]:
        tonnes = self.mine.tonnes * self.must
        if tonnes.max(initial=0) > self.most.max() * _MARGIN:
            name = self.stopes.source.stopes[int(tonnes.argmax())].stope_id
            yield (
                f"Stope {name} has {tonnes.max():,.0f} t, "
                f"but schedule.max_tonnes allows at most {self.most.max():,.0f} t in a period."
            )

    def delays(self) -> Iterator[str]:
        levels, delay = int(self.mine.must_open.sum()), self.mine.level_delay or 0
        if (levels - 1) * delay >= self.mine.periods:
            yield (
                f"With {levels} levels and schedule.level_delay = {delay}, the last level cannot open before "
                f"period {(levels - 1) * delay + 1}, but schedule.periods is {self.mine.periods}."
            )

    def first_levels(self) -> Iterator[str]:
        mine = self.mine
        if mine.level_delay and mine.must_open.all():
            for count, held in enumerate(np.cumsum(np.bincount(mine.level, mine.tonnes))[:-1].tolist(), 1):
                end = count * mine.level_delay
                if held * _MARGIN < self.least[:end].sum():
                    first, last = self._level_number(0), self._level_number(count - 1)
                    which = f"level {first}, with" if count == 1 else f"levels {first} to {last}, with"
                    yield (
                        f"In {period_range(0, end)}, schedule.level_delay = {mine.level_delay} leaves only "
                        f"{which} {held:,.0f} t, but {self._needs(0, end)}."
                    )

    def mean_grade(self) -> Iterator[str]:
        tonnes = self.mine.tonnes
        for index, band in enumerate(
            self.parameters.grade_limits if self.must.all() and tonnes.any() else ()
        ):
            if not band.HasField("penalty"):
                key = f"schedule.grade_limits[{index}]"
                grades = band_grades(self.stopes, self.parameters, band, key)
                high, low = (tonnes @ end / tonnes.sum() for end in (grades.max(axis=1), grades.min(axis=1)))
                every = "Every stope must be mined, and their mean grade of " + band.metal
                if band.min and high * _MARGIN < min(band.min):
                    yield f"{every} is {high:.4g}, under {key}.min ({min(band.min):g}) in all of {self.life}."
                if band.max and low > max(band.max) * _MARGIN:
                    yield f"{every} is {low:.4g}, over {key}.max ({max(band.max):g}) in all of {self.life}."

    def level_shares(self) -> Iterator[str]:
        mine = self.mine
        if self.parameters.method != pb.SCHEDULE_METHOD_LEVELS:
            return
        ends = level_ends(self.stopes, self.parameters).tolist()
        spreads = level_spreads(
            mine.level, mine.neighbours[self.must[mine.neighbours].all(axis=1)], mine.cure
        )
        for level in range(mine.levels):
            first, end = ends[level : level + 2]
            own = mine.tonnes * (mine.level == level)
            held, needed = own.sum(), own @ self.must
            gives = f'schedule.method = "levels" gives level {self._level_number(level)} '
            if first == end:
                if mine.must_open[level]:
                    yield f"{gives}none of {self.life}."
                continue
            gives += period_range(first, end)
            if needed > self.most[first:end].sum() * _MARGIN:
                yield f"{gives} for {needed:,.0f} t, but {self._allows(first, end)}."
            if held * _MARGIN < self.least[first:end].sum():
                yield f"{gives} for {held:,.0f} t, but {self._needs(first, end)}."
            if end - first < spreads[level]:
                keys = "schedule.adjacency" + " and schedule.backfill_cure" * (mine.cure > 1)
                yield f"{gives}, but by {keys} its neighbouring stopes need {spreads[level]}."
