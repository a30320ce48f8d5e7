"""From stopes to a checked schedule."""

import math
from collections.abc import Callable

import numpy as np

from stopeplan.api import VERSION
from stopeplan.blockmodel import BlockModel
from stopeplan.checker import check_schedule
from stopeplan.schedule.arithmetic import plain_conflict
from stopeplan.schedule.building import build_mine
from stopeplan.schedule.explanation import explain
from stopeplan.schedule.life import fill_defaults
from stopeplan.schedule.mine import Mine
from stopeplan.schedule.production import production
from stopeplan.schedule.search import find_schedule
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers import Monitor
from stopeplan.solvers.problem import Ints
from stopeplan.solvers.search import Best, Effort, relative_gap
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1 import plan_pb2
from stopeplan.v1.plan_pb2 import Plan, ScheduleResult

_UNKNOWN = (
    "The search ended before it found a schedule or proved that there is none. "
    "Give it a longer solver.time_limit, or loosen the limits."
)


def optimize_schedule(
    source: Plan,
    parameters: pb.ScheduleParameters,
    solver: pb.SolverOptions | None = None,
    *,
    monitor: Monitor | None = None,
    start: Plan | None = None,
    model: Callable[[], BlockModel | None] | None = None,
) -> Plan:
    """The periods of greatest NPV for the stopes of `source`, a layout or a stope list.

    `start` is a plan from an earlier try at the same problem. `model` loads the layout's block model, which
    only joint planning needs.
    """
    effort = Effort(solver, monitor)
    stopes = Stopes(source)
    resolved, notices = fill_defaults(stopes, parameters)
    mine = build_mine(stopes, resolved)
    best = Best[Ints](effort.options.gap)
    if start and len(start.stopes) == len(stopes):
        mine.offer(
            best, np.array([s.period - 1 if s.period else mine.periods for s in start.stopes], np.intp)
        )

    def plan() -> Plan:
        schedule, _, bound = best.snapshot()
        found = scheduled(stopes, resolved, mine, schedule, bound, effort)
        found.schedule.notices.extend(notices)
        return found

    explanation = plain_conflict(stopes, resolved, mine)
    with effort.reporting(best, plan):
        if explanation:
            best.tighten(-math.inf)
        else:
            find_schedule(mine, best, effort)
        if best.plan is None and best.proven:
            effort.begin("finding the conflict")
            explanation = explain(stopes, parameters, resolved, explanation, effort.part(quiet=True))
    found = plan()
    if best.plan is None:
        found.schedule.explanation = explanation or _UNKNOWN
    return found


def scheduled(
    stopes: Stopes,
    parameters: pb.ScheduleParameters,
    mine: Mine,
    schedule: Ints | None,
    bound: float,
    effort: Effort,
) -> Plan:
    """The checked plan for a schedule, or for the lack of one."""
    backend, reason = effort.backend.record()
    plan = Plan()
    plan.CopyFrom(stopes.source)
    plan.version = VERSION
    result = plan.schedule
    result.CopyFrom(
        ScheduleResult(
            status=plan_pb2.STATUS_INFEASIBLE if bound == -math.inf else plan_pb2.STATUS_UNKNOWN,
            bound=bound if math.isfinite(bound) else None,
            periods=mine.periods,
            backend=backend,
            backend_reason=reason,
            notices=_notices(stopes),
            parameters=parameters,
            solver=effort.options,
        )
    )
    for number, stope in enumerate(plan.stopes):
        stope.level = stopes.level_numbers[stopes.level[number]]
        stope.ClearField("period")
        if schedule is not None and schedule[number] < mine.periods:
            stope.period = schedule[number] + 1
    if schedule is not None:
        result.production.extend(production(stopes, parameters, mine, schedule))
        result.npv = mine.npv(schedule)
        result.bound = min(bound, max(mine.ceiling, result.npv))
        gap = relative_gap(result.npv, result.bound)
        if gap is not None:
            result.gap, result.bound = gap, result.bound if gap else result.npv
        proven = gap is not None and gap <= effort.options.gap
        result.status = plan_pb2.STATUS_OPTIMAL if proven else plan_pb2.STATUS_FEASIBLE
        check_schedule(plan, stopes.source)
    result.seconds = effort.seconds
    return plan


def _notices(stopes: Stopes) -> list[str]:
    if not len(stopes):
        return ["There are no stopes to schedule."]
    if stopes.source.layout.parameters.method == pb.LAYOUT_METHOD_TOTAL:
        return [
            f'The stopes of layout.method = "total" stand on {len(stopes.level_numbers)} different floors. '
            "The level rules treat each floor as a level, though these are not real levels."
        ]
    return []
