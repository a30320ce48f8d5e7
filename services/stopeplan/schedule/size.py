"""Refuses a schedule whose model would not fit in memory, before any of it is built."""

import numpy as np

from stopeplan.api.errors import LimitError
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Flags
from stopeplan.v1 import parameters_pb2 as pb

MOST_STOPE_PERIODS = 2_000_000
# In the rows that can outgrow stopes times periods. Each takes about 100 bytes on its way to a solver.
MOST_TERMS = 20_000_000


def refuse_too_many_choices(stopes: Stopes, parameters: pb.ScheduleParameters) -> None:
    if len(stopes) * parameters.periods > MOST_STOPE_PERIODS:
        message = (
            f"schedule.periods: {len(stopes):,} stopes times {parameters.periods:,} periods is past the "
            f"limit of {MOST_STOPE_PERIODS:,}; use longer periods"
        )
        raise LimitError(message, "PROBLEM_TOO_LARGE", field="schedule.periods")


def refuse_too_many_terms(
    stopes: Stopes, parameters: pb.ScheduleParameters, allowed: Flags, neighbours: int, precedences: int
) -> None:
    """`neighbours` and `precedences` are counts of pairs."""
    periods, realisations = parameters.periods, stopes.source.layout.risk.realisations
    given = len(parameters.precedences)
    # The order of levels is kept between any two that have no level between them that is sure to open.
    sure = np.bincount(stopes.level, ~allowed[:, -1]) > 0
    runs = np.bincount(np.cumsum(sure))
    in_order = parameters.method != pb.SCHEDULE_METHOD_LEVELS and parameters.direction != pb.DIRECTION_ANY
    a_period = {
        "precedences": given * periods,
        "patterns": (precedences - given) * periods,
        "backfill_cure": 2 * neighbours * (min(max(parameters.backfill_cure, 1), periods) - 1),
        "direction": 3 * int(runs @ runs) // 2 * in_order,
    }
    for name in "grade_limits", "metal_limits":
        a_period[name] = len(stopes) * sum(
            (any(band.min) + bool(band.max)) * (realisations if band.across_realisations else 1)
            for band in getattr(parameters, name)
        )
    if (terms := periods * sum(a_period.values())) > MOST_TERMS:
        key = f"schedule.{max(a_period, key=a_period.__getitem__)}"
        message = (
            f"{key}: with {len(stopes):,} stopes and {periods:,} periods the rules need {terms:,} terms, "
            f"most of all for this key, and the limit is {MOST_TERMS:,}; use longer periods"
        )
        if key.endswith("_limits") and realisations:
            message += ", or fewer realisations"
        raise LimitError(message, "PROBLEM_TOO_LARGE", field=key)
