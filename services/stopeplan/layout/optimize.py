"""From a block model to a checked layout."""

from collections.abc import Sequence

import numpy as np

from stopeplan.api import VERSION
from stopeplan.api.consistency import resolve_economics, resolve_layout
from stopeplan.blockmodel import BlockModel
from stopeplan.checker import check_layout
from stopeplan.economics import cutoff_grades, value_blocks
from stopeplan.layout.boxes import Boxes
from stopeplan.layout.candidates import Candidates
from stopeplan.layout.levels import choose_levels
from stopeplan.layout.total import choose_stopes
from stopeplan.solvers import Monitor
from stopeplan.solvers.search import Best, Effort, relative_gap
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.block_model_pb2 import ABSENT_FORBIDDEN
from stopeplan.v1.plan_pb2 import STATUS_FEASIBLE, STATUS_OPTIMAL, LayoutResult, Plan, Stope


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
    economics, parameters = resolve_economics(economics), resolve_layout(parameters)
    values = value_blocks(model, economics)
    boxes = Boxes(model, values, parameters)
    candidates = boxes.candidates
    best = Best[Candidates](effort.options.gap)
    first = boxes.matching(list(start.stopes) if start else [])
    best.offer(first, first.total)
    # No cell is mined twice.
    best.tighten(min(candidates.total, float(np.maximum(values.value, 0).sum())))

    def plan() -> Plan:
        chosen, _, bound = best.snapshot()
        assert chosen is not None
        stopes = boxes.stopes(chosen)
        value = sum(stope.value for stope in stopes)
        gap = relative_gap(value, bound)
        backend, reason = effort.backend.record()
        result = LayoutResult(
            status=STATUS_OPTIMAL if gap is not None and gap <= best.gap else STATUS_FEASIBLE,
            value=value,
            bound=value if gap == 0 else bound,
            gap=gap,
            stopes=len(stopes),
            tonnes=sum(stope.tonnes for stope in stopes),
            backend=backend,
            backend_reason=reason,
            levels=len({stope.level for stope in stopes}),
            candidates=len(candidates),
            cutoff_grades=cutoff_grades(economics),
            notices=values.notices + _notices(model, stopes, bound),
            economics=economics,
            parameters=parameters,
            solver=effort.options,
        )
        found = Plan(model=model.info, layout=result, stopes=stopes, version=VERSION)
        check_layout(found, model, values)
        found.layout.seconds = effort.seconds
        return found

    with effort.reporting(best, plan):
        if parameters.method == pb.LAYOUT_METHOD_TOTAL:
            effort.backend.expect(len(candidates), 0)
            choose_stopes(candidates, best, effort)
        else:
            choose_levels(candidates, best, effort)
    return plan()


def _notices(model: BlockModel, stopes: Sequence[Stope], bound: float) -> list[str]:
    if not stopes:
        nothing = "Nothing pays: no stope of this size has a positive value, so the plan is empty."
        return [nothing] if bound <= 0 else []
    low = np.array(model.grid.origin)
    high = low + np.array(model.grid.shape) * model.grid.block_size
    sides = np.array([[s.x_min, s.y_min, s.z_min, s.x_max, s.y_max, s.z_max] for s in stopes])
    at_edge = int((np.abs(sides - np.concatenate([low, high])) < 1e-6).any(axis=1).sum())
    sparse = model.info.options.absent != ABSENT_FORBIDDEN and (model.absent_share() > 0.5).any()
    if not (at_edge and sparse) or model.info.options.margin:
        return []
    return [
        f"{at_edge} of the stopes touch the edge of the grid, which ends where the file's blocks do. "
        "If the rock beyond may be mined, set model.margin: a stope may then stand further out."
    ]
