"""Rules on single stopes: which periods each may have, and which must come before which."""

import numpy as np

from stopeplan.api.errors import bad_parameter
from stopeplan.api.parameters import suggestion
from stopeplan.schedule.mine import Precedences
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Flags
from stopeplan.v1 import parameters_pb2 as pb


def allowed_periods(stopes: Stopes, parameters: pb.ScheduleParameters) -> Flags:
    """[stope, period], with a last column for leaving the stope unmined."""
    allowed = np.ones((len(stopes), parameters.periods + 1), bool)
    allowed[:, -1] = parameters.optional_stopes
    period, pinned = np.arange(1, parameters.periods + 1), np.zeros(len(stopes), bool)
    for index, rule in enumerate(parameters.stope_rules):
        key = f"schedule.stope_rules[{index}]"
        named = np.zeros(len(stopes), bool)
        named[[_number(stopes, name, f"{key}.stopes") for name in rule.stopes]] = True
        if rule.HasField("level"):
            if rule.level not in stopes.level_numbers:
                raise bad_parameter(f"{key}.level", f"is {rule.level}, and no stope is on that level")
            named |= stopes.level_numbers[stopes.level] == rule.level
        if rule.period > parameters.periods:
            raise bad_parameter(
                f"{key}.period", f"is {rule.period}, and schedule.periods is {parameters.periods}"
            )
        first, last = rule.period or rule.earliest, rule.period or rule.latest or parameters.periods
        allowed[named, :-1] &= (first <= period) & (period <= last)
        pinned |= named & bool(rule.period)
        if rule.HasField("optional"):
            allowed[named, -1] = rule.optional
    if parameters.keep_periods:
        given = np.array([stope.period for stope in stopes.source.stopes], np.intp)
        allowed[given > 0, :-1] &= period == given[given > 0, None]
        pinned |= given > 0
    allowed[pinned, -1] = False
    return allowed


def precedences(stopes: Stopes, parameters: pb.ScheduleParameters) -> Precedences:
    given = []
    for index, rule in enumerate(parameters.precedences):
        key = f"schedule.precedences[{index}]"
        if rule.before == rule.after:
            raise bad_parameter(key, f"puts '{rule.before}' before itself")
        before, after = (
            _number(stopes, rule.before, f"{key}.before"),
            _number(stopes, rule.after, f"{key}.after"),
        )
        given.append((before, after, rule.lag))
    rows = [np.array(given, np.intp).reshape(-1, 3)]
    for pattern in sorted(set(parameters.patterns)):
        pairs = (
            stopes.shapes.primaries_first(stopes.level)
            if pattern == pb.PATTERN_PRIMARY_SECONDARY
            else stopes.shapes.stacked()
        )
        pairs = pairs[:, ::-1] if pattern == pb.PATTERN_ABOVE_BEFORE_BELOW else pairs
        rows.append(np.column_stack([pairs, np.ones(len(pairs), np.intp)]))
    before_all, after_all, lag = np.concatenate(rows).T
    return Precedences(before_all, after_all, lag, np.arange(len(lag)) < len(given))


def _number(stopes: Stopes, name: str, key: str) -> int:
    if name not in stopes.ids:
        near = suggestion(name, stopes.ids)
        raise bad_parameter(key, f"names '{name}', which is no stope's id" + f"; {near}" * near.endswith("?"))
    return stopes.ids[name]
