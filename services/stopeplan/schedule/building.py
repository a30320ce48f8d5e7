"""From stopes and the study's keys to a Mine."""

import numpy as np

from stopeplan.api.errors import bad_parameter
from stopeplan.schedule.life import level_shares, level_tonnes, mining_order
from stopeplan.schedule.limits import discounts, period_limits, usual_recovery
from stopeplan.schedule.mine import Mine
from stopeplan.schedule.sequence import allowed_periods, precedences
from stopeplan.schedule.size import refuse_too_many_choices, refuse_too_many_terms
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Floats, Ints
from stopeplan.v1 import parameters_pb2 as pb


def build_mine(stopes: Stopes, parameters: pb.ScheduleParameters) -> Mine:
    """`parameters` are resolved, with `periods` and `max_tonnes` set."""
    refuse_too_many_choices(stopes, parameters)
    level, discount = mining_order(stopes, parameters), discounts(parameters)
    allowed = allowed_periods(stopes, parameters)
    by_level = parameters.method == pb.SCHEDULE_METHOD_LEVELS
    if by_level:
        ends, period = level_ends(stopes, parameters), np.arange(parameters.periods)
        allowed[:, :-1] &= (ends[level, None] <= period) & (period < ends[level + 1, None])
    neighbours, ordered = stopes.neighbours(parameters.adjacency), precedences(stopes, parameters)
    refuse_too_many_terms(stopes, parameters, allowed, len(neighbours), len(ordered))
    return Mine(
        gain=gains(stopes, parameters),
        allowed=allowed,
        tonnes=stopes.tonnes,
        level=level,
        limits=period_limits(stopes, parameters),
        neighbours=neighbours,
        cure=max(parameters.backfill_cure, 1),
        precedences=ordered,
        level_delay=None if by_level or parameters.direction == pb.DIRECTION_ANY else parameters.level_delay,
        max_active_levels=parameters.max_active_levels or len(stopes.level_numbers),
        opening_cost=parameters.level_cost * discount,
    )


def level_ends(stopes: Stopes, parameters: pb.ScheduleParameters) -> Ints:
    """In SOL, the level that is mined l-th has the periods from ends[l] up to ends[l + 1]."""
    shares = level_shares(level_tonnes(stopes, parameters), parameters.periods)
    return np.cumsum(np.append(0, shares))


def gains(stopes: Stopes, parameters: pb.ScheduleParameters) -> Floats:
    return np.column_stack([period_values(stopes, parameters) * discounts(parameters), np.zeros(len(stopes))])


def period_values(stopes: Stopes, parameters: pb.ScheduleParameters) -> Floats:
    """Undiscounted, [stope, period]: a metal's revenue goes with its recovery in that period."""
    value = np.repeat(stopes.value[:, None], parameters.periods, axis=1)
    for index, entry in enumerate(parameters.recoveries):
        key = f"schedule.recoveries[{index}]"
        usual = usual_recovery(stopes, entry.metal, key)
        if any(entry.metal in rock.recoveries for rock in stopes.source.layout.economics.rock_types):
            raise bad_parameter(
                key, f"cannot be combined with recoveries of {entry.metal} in economics.rock_types"
            )
        if not usual:
            raise bad_parameter(key, f"needs a recovery above 0 for {entry.metal} in economics.metals")
        value += stopes.revenues[entry.metal][:, None] * (np.array(entry.recovery) / usual - 1)
    return value
