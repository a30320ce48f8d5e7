"""Checks a layout's figures over the realisations against those of its stopes."""

from statistics import fmean

from stopeplan.checker.faults import require, same
from stopeplan.v1.parameters_pb2 import GRADE_SOURCE_REALISATIONS
from stopeplan.v1.plan_pb2 import Plan


def check_layout_risk(plan: Plan, value: float) -> float:
    """What the layout maximises. `value` is that of its stopes, less level costs."""
    result, rules = plan.layout, plan.layout.parameters
    outcomes, scale = [-result.level_costs] * result.risk.realisations, 0.0
    for stope in plan.stopes:
        values = stope.realisations.values
        require(len(values) == len(outcomes), "realisations", f"{stope.stope_id} lacks some")
        size = max(map(abs, values))
        if rules.grades == GRADE_SOURCE_REALISATIONS:
            same(stope.value, fmean(values), "realisations", f"the expected value of {stope.stope_id}", size)
        same(stope.loss_chance, fmean(one < 0 for one in values), "realisations", "a chance of loss")
        outcomes, scale = [total + one for total, one in zip(outcomes, values, strict=True)], scale + size
    tail = rules.risk_tail * len(outcomes)
    # CVaR as the best of threshold less mean shortfall, which is reached at one of the outcomes.
    cvar = max(edge - sum(edge - one for one in outcomes if one < edge) / tail for edge in outcomes)
    same(result.risk.cvar, cvar, "cvar", "the CVaR", scale)
    same(result.risk.value.mean, fmean(outcomes), "realisations", "the expected value", scale)
    return value + rules.risk_weight * (cvar - value)
