"""Checks a schedule against its stopes and rules, a period at a time, in plain arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from stopeplan.checker.faults import NEAR, SHARE, check_proof, near_pairs, require, same
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Plan, Stope

_EARLY = {pb.DISCOUNT_TIMING_END: 0.0, pb.DISCOUNT_TIMING_MIDDLE: 0.5, pb.DISCOUNT_TIMING_START: 1.0}


def check_schedule(plan: Plan, source: Plan) -> None:
    """Raises PLAN_CHECK_FAILED, naming the first rule that the plan breaks. `source` holds the stopes as given."""
    result, rules = plan.schedule, plan.schedule.parameters
    given = [(s.stope_id, s.tonnes, s.value, dict(s.grades)) for s in source.stopes]
    require([(s.stope_id, s.tonnes, s.value, dict(s.grades)) for s in plan.stopes] == given, "stopes", "they have changed")
    mined: dict[int, list[Stope]] = {period: [] for period in range(1, rules.periods + 1)}
    for stope in plan.stopes:
        require(stope.period in mined, "mined_once", f"{stope.stope_id} has no period")
        mined[stope.period].append(stope)

    recoveries = {metal.name.lower(): metal.recovery for metal in plan.layout.economics.metals}
    npv = 0.0
    require(len(result.production) == len(mined), "production", "a period is missing")
    for (period, stopes), stated in zip(mined.items(), result.production, strict=True):
        tonnes = sum(stope.tonnes for stope in stopes)
        _within(tonnes, rules.min_tonnes, rules.max_tonnes, period, "capacity")
        for limit in rules.grade_limits if tonnes else ():
            grade = sum(stope.tonnes * stope.grades[limit.metal] for stope in stopes) / tonnes
            if limit.basis == pb.GRADE_BASIS_RECOVERED:
                grade *= recoveries[limit.metal.lower()]
            _within(grade, limit.min, limit.max, period, "grade")
        active = len({stope.level for stope in stopes})
        require(active <= (rules.max_active_levels or active), "active_levels", f"{active} in period {period}")
        _check_adjacency(stopes, rules.adjacency)
        discount = (1 + rules.discount_rate) ** (_EARLY[rules.discount_timing] - period)
        npv += discount * sum(stope.value for stope in stopes)
        same(stated.tonnes, tonnes, "production", f"the tonnage of period {period}")
    _check_levels(plan.stopes, rules)
    same(result.npv, npv, "npv", "the NPV", 1e-6 * sum(abs(stope.value) for stope in plan.stopes))
    check_proof(result, result.npv)


def _within(amount: float, least: Sequence[float], most: Sequence[float], period: int, rule: str) -> None:
    for limits, sign in (least, -1), (most, 1):
        if limits:
            limit = limits[period - 1 if len(limits) > 1 else 0]
            holds = sign * (amount - limit) <= SHARE * abs(limit) + 1e-12
            require(holds, rule, f"period {period} has {amount!r} against a limit of {limit!r}")


def _check_adjacency(stopes: Sequence[Stope], adjacency: int) -> None:
    if adjacency != pb.ADJACENCY_NONE:
        for one, other, shared in near_pairs(stopes):
            apart = adjacency == pb.ADJACENCY_FACE and (shared > NEAR).sum() < 2
            require(apart, "adjacency", f"{stopes[one].stope_id} and {stopes[other].stope_id} share a period")


def _check_levels(stopes: Sequence[Stope], rules: pb.ScheduleParameters) -> None:
    by_level: dict[int, list[Stope]] = defaultdict(list)
    for stope in stopes:
        by_level[stope.level].append(stope)
    levels = [by_level[level] for level in sorted(by_level, reverse=rules.direction == pb.DIRECTION_DOWN)]
    if rules.method == pb.SCHEDULE_METHOD_LEVELS:
        _check_level_periods(levels, rules.periods)
    elif rules.direction != pb.DIRECTION_ANY:
        for before, after in pairwise(levels):
            delay = min(stope.period for stope in after) - min(stope.period for stope in before)
            require(delay >= rules.level_delay, "level_delay", f"level {after[0].level} opens too soon")


def _check_level_periods(levels: list[list[Stope]], periods: int) -> None:
    """In SOL each level keeps to its own share of the periods, by largest remainder."""
    tonnes = [sum(stope.tonnes for stope in level) for level in levels]
    quotas = [round(periods * amount / sum(tonnes), 9) for amount in tonnes]
    by_remainder = sorted(range(len(levels)), key=lambda level: -round(quotas[level] % 1, 9))
    lucky = by_remainder[: periods - sum(map(int, quotas))]
    last = 0
    for number, level in enumerate(levels):
        first, last = last + 1, last + int(quotas[number]) + (number in lucky)
        inside = all(first <= stope.period <= last for stope in level)
        require(inside, "level_periods", f"level {level[0].level} is mined outside periods {first} to {last}")
