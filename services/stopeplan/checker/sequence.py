"""Checks the order of a schedule: each stope's period, neighbours, precedences and levels."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from stopeplan.checker.faults import NEAR, neighbours, require
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Stope


def check_sequence(stopes: Sequence[Stope], rules: pb.ScheduleParameters) -> None:
    """A period of 0 is an unset one: the stope is left unmined."""
    _check_periods(stopes, rules)
    for one, other in _pairs(stopes, rules.adjacency):
        apart = not (one.period and other.period) or abs(one.period - other.period) >= max(
            rules.backfill_cure, 1
        )
        require(apart, "adjacency", f"{one.stope_id} and {other.stope_id} are too close in time")
    period = {stope.stope_id: stope.period for stope in stopes}
    for rule in rules.precedences:
        before, after = period[rule.before], period[rule.after]
        require(not after or 0 < before <= after - rule.lag, "precedence", f"{rule.after} comes too soon")
    if rules.patterns:
        _check_patterns(stopes, rules)
    _check_levels(stopes, rules)


def _pairs(stopes: Sequence[Stope], adjacency: pb.Adjacency.ValueType) -> list[tuple[Stope, Stope]]:
    if adjacency == pb.ADJACENCY_NONE:
        return []
    return [(stopes[one], stopes[other]) for one, other in neighbours(stopes, adjacency)]


def _check_periods(stopes: Sequence[Stope], rules: pb.ScheduleParameters) -> None:
    named = [(rule, set(rule.stopes)) for rule in rules.stope_rules]
    for stope in stopes:
        optional, name = rules.optional_stopes, stope.stope_id
        for rule, names in named:
            if name in names or (rule.HasField("level") and rule.level == stope.level):
                optional = rule.optional if rule.HasField("optional") else optional
                inside = not stope.period or rule.earliest <= stope.period <= (rule.latest or rules.periods)
                require(
                    inside and rule.period in (0, stope.period),
                    "stope_rules",
                    f"{name} is out of its periods",
                )
        require(1 - optional <= stope.period <= rules.periods, "mined_once", f"{name} has no period")


def _check_patterns(stopes: Sequence[Stope], rules: pb.ScheduleParameters) -> None:
    ordered, beside = [], defaultdict(list)
    for pair in _pairs(stopes, pb.ADJACENCY_FACE):
        for one, other in pair, pair[::-1]:
            if other.z_min >= one.z_max - NEAR:
                ordered += [(one, other)] * (pb.PATTERN_BELOW_BEFORE_ABOVE in rules.patterns)
                ordered += [(other, one)] * (pb.PATTERN_ABOVE_BEFORE_BELOW in rules.patterns)
            if one.level == other.level:
                beside[one.stope_id].append(other)
    if pb.PATTERN_PRIMARY_SECONDARY in rules.patterns:
        secondary: set[str] = set()
        for stope in sorted(stopes, key=lambda stope: (stope.x_min, stope.y_min, stope.z_min)):
            if stope.stope_id not in secondary:
                secondary.update(other.stope_id for other in beside[stope.stope_id])
                ordered += [(stope, other) for other in beside[stope.stope_id]]
    for before, after in ordered:
        holds = not after.period or before.period < after.period
        require(holds, "precedence", f"{after.stope_id} does not follow {before.stope_id}")


def _check_levels(stopes: Sequence[Stope], rules: pb.ScheduleParameters) -> None:
    by_level: dict[int, list[Stope]] = defaultdict(list)
    for stope in stopes:
        by_level[stope.level].append(stope)
    levels = [by_level[level] for level in sorted(by_level, reverse=rules.direction == pb.DIRECTION_DOWN)]
    if rules.method == pb.SCHEDULE_METHOD_LEVELS:
        _check_level_periods(levels, rules.periods)
    elif rules.direction != pb.DIRECTION_ANY:
        mined = [[stope for stope in level if stope.period] for level in levels]
        for before, after in pairwise(filter(None, mined)):
            delay = min(stope.period for stope in after) - min(stope.period for stope in before)
            require(delay >= rules.level_delay, "level_delay", f"level {after[0].level} opens too soon")


def _check_level_periods(levels: list[list[Stope]], periods: int) -> None:
    """In SOL each level keeps to its own share of the periods, by largest remainder."""
    tonnes = [sum(stope.tonnes for stope in level) for level in levels]
    quotas = [round(periods * amount / (sum(tonnes) or 1), 9) for amount in tonnes]
    by_remainder = sorted(range(len(levels)), key=lambda level: -round(quotas[level] % 1, 9))
    lucky = by_remainder[: periods - sum(map(int, quotas))]
    last = 0
    for number, level in enumerate(levels):
        first, last = last + 1, last + int(quotas[number]) + (number in lucky)
        inside = all(first <= stope.period <= last for stope in level if stope.period)
        require(inside, "level_periods", f"level {level[0].level} is mined outside periods {first} to {last}")
