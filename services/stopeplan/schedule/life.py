"""How many periods the mine has, and in SOL, which of them each level has."""

import math

import numpy as np

from stopeplan.api.consistency import match_metals, resolve_schedule
from stopeplan.api.errors import bad_parameter
from stopeplan.api.parameters import fields_of, rule_of
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Floats, Ints
from stopeplan.v1 import parameters_pb2 as pb

MOST_PERIODS = int(rule_of(fields_of(pb.ScheduleParameters)["periods"]).max)
_HEADROOM = 1.4


def mine_life(tonnes: float) -> int:
    """Years, by Long's rule: 0.297 x tonnes^0.562 a day, for 350 days a year."""
    return max(math.floor(tonnes**0.438 / (0.297 * 350) + 0.5), 1)


def level_shares(tonnes: Floats, periods: int) -> Ints:
    """Periods in proportion to tonnage, by largest remainder. A tie goes to the level that comes first."""
    quota = np.round(periods * tonnes / (tonnes.sum() or 1), 9)
    shares = np.floor(quota).astype(np.intp)
    shares[np.argsort(-np.round(quota - shares, 9), kind="stable")[: periods - shares.sum()]] += 1
    return shares


def mining_order(stopes: Stopes, parameters: pb.ScheduleParameters) -> Ints:
    """Each stope's level, counted from 0 in the direction of mining."""
    down = parameters.direction == pb.DIRECTION_DOWN
    return len(stopes.level_numbers) - 1 - stopes.level if down else stopes.level


def level_tonnes(stopes: Stopes, parameters: pb.ScheduleParameters) -> Floats:
    return np.bincount(mining_order(stopes, parameters), stopes.tonnes).astype(np.float64)


def fill_defaults(stopes: Stopes, given: pb.ScheduleParameters) -> tuple[pb.ScheduleParameters, list[str]]:
    """The parameters with the defaults that depend on the stopes, and a notice for each."""
    parameters, notices = resolve_schedule(given), []
    match_metals(parameters, list(stopes.metals))
    if not parameters.HasField("level_cost"):
        parameters.level_cost = stopes.source.layout.parameters.level_cost
    latest = max((stope.period for stope in stopes.source.stopes if parameters.keep_periods), default=0)
    if latest > (parameters.periods or MOST_PERIODS):
        raise bad_parameter(
            "schedule.keep_periods", f"keeps a stope in period {latest}, past schedule.periods"
        )
    latest = max([latest, *(rule.period or rule.earliest for rule in parameters.stope_rules)])
    total = float(stopes.tonnes.sum())
    if not parameters.HasField("periods"):
        by_rule = mine_life(total) * parameters.periods_per_year
        if by_rule > MOST_PERIODS:
            problem = f"gives {by_rule:,} periods by Long's rule, and the limit is {MOST_PERIODS:,}"
            raise bad_parameter("schedule.periods_per_year", problem)
        parameters.periods = _lengthened(stopes, parameters, min(max(by_rule, latest), MOST_PERIODS))
        notice = f"schedule.periods was not given: Long's rule gives {by_rule} for {total:,.0f} t"
        longer = f", lengthened to {parameters.periods} to make room for the rules on levels and stopes"
        notices.append(notice + longer * (parameters.periods > by_rule) + ".")
    if not parameters.max_tonnes and len(stopes):
        most = _HEADROOM * total / parameters.periods
        parameters.max_tonnes.append(most)
        notices.append(f"schedule.max_tonnes was not given: it is {most:,.0f}, {_HEADROOM} times the mean.")
    return parameters, notices


def _lengthened(stopes: Stopes, parameters: pb.ScheduleParameters, periods: int) -> int:
    """The fewest periods, from `periods` on, in which the level rules and SOL leave each level its time."""
    level = mining_order(stopes, parameters)
    tonnes = level_tonnes(stopes, parameters)
    if not len(tonnes):
        return periods
    spread = level_spreads(level, stopes.neighbours(parameters.adjacency), max(parameters.backfill_cure, 1))
    for life in range(periods, MOST_PERIODS + 1):
        most = parameters.max_tonnes[0] if parameters.max_tonnes else _HEADROOM * tonnes.sum() / life
        # Lengthening cannot make up for a capacity that the planner has set too low.
        usable = most > 0 and most * periods >= tonnes.sum()
        need = np.maximum(spread, np.ceil(tonnes / most - 1e-9) if usable else 1)
        if parameters.method == pb.SCHEDULE_METHOD_LEVELS:
            fits = bool((level_shares(tonnes, life) >= need).all())
        else:
            opens = np.arange(len(tonnes)) * parameters.level_delay
            after = np.ceil(np.cumsum(tonnes[::-1])[::-1] / most - 1e-9) if usable else 1
            crowded = need.sum() > life * (parameters.max_active_levels or len(tonnes))
            fits = not crowded and (not opens.any() or bool((opens + np.maximum(need, after) <= life).all()))
        if fits:
            return life
    return periods


def level_spreads(level: Ints, neighbours: Ints, cure: int) -> Ints:
    """The fewest periods that each level spans: more than one where two of its stopes are neighbours."""
    one, other = level[neighbours].T
    return 1 + cure * (np.bincount(one[one == other], minlength=level.max(initial=-1) + 1) > 0)
