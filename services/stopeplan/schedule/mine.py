"""A scheduling problem as arrays. Periods count from 0 here, and levels in the order in which they open.

A schedule gives each stope its period, or `mine.periods` to leave it unmined.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stopeplan.solvers.problem import Flags, Floats, Ints
from stopeplan.solvers.search import Best

# A limit missed by this share of a stope's amount is rounding.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Limit:
    """In each period t: the sum of amount[s, t] over its stopes s <= most[t]. A minimum has both negated.

    `penalty[t]` is the discounted cost of each unit over; None for a limit that may not be missed.
    """

    name: str
    key: str
    amount: Floats
    most: Floats
    penalty: Floats | None = None

    @cached_property
    def unit(self) -> float:
        """A typical stope's amount. Rows are divided by it, so that tolerances mean the same in all."""
        return float(np.abs(self.amount).mean()) if self.amount.any() else 1.0

    def excess(self, schedule: Ints) -> Floats:
        periods = len(self.most)
        mined = np.flatnonzero(schedule < periods)
        over = np.bincount(schedule[mined], self.amount[mined, schedule[mined]], periods) - self.most
        return np.where(over > TOLERANCE * self.unit, over, 0.0)


@dataclass(frozen=True)
class Precedences:
    """period[after] >= period[before] + lag where both are mined. A `needed` one must be mined first."""

    before: Ints
    after: Ints
    lag: Ints
    needed: Flags

    def __len__(self) -> int:
        return len(self.lag)

    def __getitem__(self, kept: Flags) -> Precedences:
        return Precedences(self.before[kept], self.after[kept], self.lag[kept], self.needed[kept])


@dataclass(frozen=True)
class Mine:
    """`gain` and `allowed` are [stope, period], with a last column for leaving the stope unmined."""

    gain: Floats
    allowed: Flags
    tonnes: Floats
    level: Ints
    limits: tuple[Limit, ...]
    # Pairs [pair, 2] that are mined at least `cure` periods apart.
    neighbours: Ints
    cure: int
    precedences: Precedences
    # None where levels may open in any order.
    level_delay: int | None
    max_active_levels: int
    # Discounted, by the period in which a level opens.
    opening_cost: Floats

    @property
    def stopes(self) -> int:
        return len(self.tonnes)

    @property
    def periods(self) -> int:
        return len(self.opening_cost)

    @cached_property
    def levels(self) -> int:
        return int(self.level.max(initial=-1)) + 1

    @cached_property
    def must_open(self) -> Flags:
        """By level: whether it has a stope that may not be left."""
        return np.bincount(self.level, ~self.allowed[:, -1], self.levels) > 0

    @cached_property
    def ceiling(self) -> float:
        """A bound: every stope in its best period."""
        return float(np.where(self.allowed, self.gain, -np.inf).max(axis=1).sum())

    def openings(self, schedule: Ints) -> Ints:
        """The first period of each level, or `periods` for one that never opens."""
        first = np.full(self.levels, self.periods)
        np.minimum.at(first, self.level, schedule)
        return first

    def discounted(self, schedule: Ints) -> Floats:
        """Each period's part of the NPV."""
        count = self.periods + 1
        gains = np.bincount(schedule, self.gain[np.arange(self.stopes), schedule], count)[:-1]
        cash: Floats = gains - self.opening_cost * np.bincount(self.openings(schedule), minlength=count)[:-1]
        for limit in self.limits:
            if limit.penalty is not None:
                cash -= limit.penalty * limit.excess(schedule)
        return cash

    def npv(self, schedule: Ints) -> float:
        return float(self.discounted(schedule).sum())

    def admits(self, schedule: Ints) -> bool:
        """Solvers keep to the rules only within their tolerances, so the search asks before it believes."""
        mined, rules = schedule < self.periods, self.precedences
        one, other = schedule[self.neighbours].T
        early = schedule[rules.after] < schedule[rules.before] + rules.lag
        first = self.openings(schedule)
        active = np.unique(self.level[mined] * self.periods + schedule[mined]) % self.periods
        return bool(
            self.allowed[np.arange(self.stopes), schedule].all()
            and not any(limit.excess(schedule).any() for limit in self.limits if limit.penalty is None)
            and not ((np.abs(one - other) < self.cure) & mined[self.neighbours].all(axis=1)).any()
            and not (early & mined[rules.after] & (mined[rules.before] | rules.needed)).any()
            and (self.level_delay is None or (np.diff(first[first < self.periods]) >= self.level_delay).all())
            and np.bincount(active).max(initial=0) <= self.max_active_levels
        )

    def offer(self, best: Best[Ints], schedule: Ints) -> bool:
        """Whether the schedule keeps the rules and is the new best."""
        return self.admits(schedule) and best.offer(schedule, self.npv(schedule))

    def part(self, stopes: Ints, periods: slice) -> Mine:
        """These stopes alone, in these periods alone."""
        place = np.full(self.stopes, -1)
        place[stopes] = np.arange(len(stopes))
        columns = np.append(np.arange(self.periods)[periods], self.periods)
        pairs, rules = place[self.neighbours], self.precedences
        rules = replace(rules, before=place[rules.before], after=place[rules.after])
        limits = tuple(
            replace(
                limit,
                amount=limit.amount[stopes, periods],
                most=limit.most[periods],
                penalty=None if limit.penalty is None else limit.penalty[periods],
            )
            for limit in self.limits
        )
        return replace(
            self,
            gain=self.gain[np.ix_(stopes, columns)],
            allowed=self.allowed[np.ix_(stopes, columns)],
            tonnes=self.tonnes[stopes],
            level=np.unique(self.level[stopes], return_inverse=True)[1],
            limits=limits,
            neighbours=pairs[(pairs >= 0).all(axis=1)],
            precedences=rules[(rules.before >= 0) & (rules.after >= 0)],
            opening_cost=self.opening_cost[periods],
        )
