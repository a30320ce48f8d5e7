"""From a block model to a checked layout."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from stopeplan.api import VERSION
from stopeplan.api.consistency import resolve_economics, resolve_layout
from stopeplan.blockmodel import BlockModel
from stopeplan.checker import check_layout
from stopeplan.economics import BlockValues, cutoff_grades, value_blocks
from stopeplan.layout.boxes import Boxes
from stopeplan.layout.ground import Ground
from stopeplan.layout.notices import notices
from stopeplan.solvers import Monitor
from stopeplan.solvers.search import Best, Effort, relative_gap
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import STATUS_FEASIBLE, STATUS_OPTIMAL, LayoutResult, Plan, Stope


class Layouts(Protocol):
    """All the layouts of one method. Only it can read the plans that it offers to `best`."""

    ground: Ground

    def __len__(self) -> int: ...

    @property
    def family(self) -> str: ...

    def search(self, best: Best[Any], effort: Effort, start: Sequence[Stope] = ()) -> None: ...

    def stopes(self, plan: Any, /) -> list[Stope]: ...


def optimize_layout(
    model: BlockModel,
    economics: pb.Economics,
    parameters: pb.LayoutParameters,
    solver: pb.SolverOptions | None = None,
    *,
    monitor: Monitor | None = None,
    start: Plan | None = None,
) -> Plan:
    """The stopes of greatest value. `start` is a plan from an earlier try at the same problem."""
    effort = Effort(solver, monitor)
    economics = resolve_economics(economics)
    parameters = resolve_layout(parameters, economics)
    values = value_blocks(model, economics)
    layouts = layouts_of(model, values, parameters)
    best = first_bound(values, parameters, effort.options.gap)

    def plan() -> Plan:
        stopes, bound = stopes_and_bound(layouts, best)
        found = layout_plan(layouts, stopes, bound, economics, effort)
        check_layout(found, model, values)
        found.layout.seconds = effort.seconds
        return found

    with effort.reporting(best, plan):
        layouts.search(best, effort, start.stopes if start else ())
    return plan()


def best_stopes(
    model: BlockModel,
    values: BlockValues,
    parameters: pb.LayoutParameters,
    effort: Effort,
    start: Sequence[Stope] = (),
) -> tuple[list[Stope], float]:
    """The search alone, on any values: the best stopes, unchecked, and a bound. `parameters` are resolved."""
    layouts = layouts_of(model, values, parameters)
    best = first_bound(values, parameters, effort.options.gap)
    layouts.search(best, effort, start)
    return stopes_and_bound(layouts, best)


def layouts_of(model: BlockModel, values: BlockValues, parameters: pb.LayoutParameters) -> Layouts:
    if parameters.method != pb.LAYOUT_METHOD_SLICES:
        return Boxes(model, values, parameters)
    # Boxes do without the compiler, which is slow to load.
    from stopeplan.layout.slices import Slices

    return Slices(model, values, parameters)


def first_bound(values: BlockValues, parameters: pb.LayoutParameters, gap: float) -> Best[Any]:
    """No plan yet, and the bound that no cell is mined twice."""
    best = Best[Any](gap)
    best.tighten(float(np.maximum(values.value, 0).sum()) * parameters.mining_recovery)
    return best


def stopes_and_bound(layouts: Layouts, best: Best[Any]) -> tuple[list[Stope], float]:
    plan, found, bound = best.snapshot()
    stopes = layouts.stopes(plan)
    value = layout_value(stopes, layouts.ground.parameters)
    # The search sums in another order. Any greater difference is left for the checker to find.
    rounding = abs(value - found) <= 1e-7 * sum(abs(stope.value) for stope in stopes)
    return stopes, value + (bound - found) if rounding else bound


def layout_value(stopes: Sequence[Stope], parameters: pb.LayoutParameters) -> float:
    return sum(stope.value for stope in stopes) - parameters.level_cost * len(
        {stope.level for stope in stopes}
    )


def layout_plan(
    layouts: Layouts, stopes: list[Stope], bound: float, economics: pb.Economics, effort: Effort
) -> Plan:
    ground, parameters = layouts.ground, layouts.ground.parameters
    value, levels = layout_value(stopes, parameters), len({stope.level for stope in stopes})
    gap = relative_gap(value, bound)
    backend, reason = effort.backend.record()
    planned = [stope.planned_tonnes for stope in stopes if stope.HasField("planned_tonnes")]
    result = LayoutResult(
        status=STATUS_OPTIMAL if gap is not None and gap <= effort.options.gap else STATUS_FEASIBLE,
        value=value,
        bound=bound,
        gap=gap,
        stopes=len(stopes),
        tonnes=sum(stope.tonnes for stope in stopes),
        planned_tonnes=sum(planned) if planned else None,
        backend=backend,
        backend_reason=reason,
        levels=levels,
        level_costs=parameters.level_cost * levels,
        candidates=len(layouts),
        family=layouts.family,
        cutoff_grades=cutoff_grades(economics),
        notices=notices(ground, stopes, bound),
        economics=economics,
        parameters=parameters,
        solver=effort.options,
    )
    return Plan(model=ground.model.info, layout=result, stopes=stopes, version=VERSION)
