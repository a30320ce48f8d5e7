"""Bounds on the NPV of every schedule, from the whole model."""

from typing import Any

import numpy as np

from stopeplan.schedule.formulation import Formulation
from stopeplan.solvers.problem import Engine, Floats, Ints
from stopeplan.solvers.search import Best, Effort

# Variables past which a MIP solver spends its time on the first relaxation, which PDLP bounds sooner.
_LARGE = 10_000


def bound_schedule(whole: Formulation, best: Best[Ints], effort: Effort) -> None:
    if effort.backend.is_cplex:
        solve_model(whole, best, effort)
        return
    large = whole.problem.size[0] > _LARGE
    # The relaxation first, so that a search stopped early still has a useful bound.
    relaxing = effort.part(share=0.9 if large else 0.05)
    best.tighten(relaxing.solve(whole.problem, engine=Engine.PDLP).bound)
    solve_model(whole, best, effort)


def solve_model(model: Formulation, best: Best[Ints], effort: Effort, **request: Any) -> None:
    """Gives the model to the MIP solver, from the best plan. The keywords are those of Request."""

    def offer(values: Floats) -> None:
        model.mine.offer(best, model.schedule(np.rint(values)))

    start = None if best.plan is None else model.values(best.plan)
    request = {"engine": Engine.SCIP, "gap": 0.98 * best.gap, **request}
    solution = effort.solve(model.problem, start=start, on_solution=offer, on_bound=best.tighten, **request)
    if solution.x is not None:
        offer(solution.x)
    best.tighten(solution.bound)
