"""A schedule in each realisation of the grades."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from stopeplan.api.units import metal_in_a_tonne
from stopeplan.economics.risk import spread
from stopeplan.schedule.building import gains
from stopeplan.schedule.limits import period_limits
from stopeplan.schedule.mine import Mine
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Flags, Ints
from stopeplan.v1.plan_pb2 import ScheduleResult, ScheduleRisk


def add_risk(result: ScheduleResult, stopes: Stopes, mine: Mine, schedule: Ints) -> None:
    """Enters the spreads and chances in `result`, which has its parameters and production."""
    cash, missed = [], defaultdict[str, list[Flags]](list)
    for case in stopes.realisations:
        limits = period_limits(case, result.parameters)
        cash.append(replace(mine, gain=gains(case, result.parameters), limits=limits).discounted(schedule))
        for limit in limits:
            missed[limit.key].append(limit.excess(schedule) > 0)
    cumulative = np.cumsum(cash, axis=1)
    result.risk.CopyFrom(
        ScheduleRisk(
            realisations=len(cash),
            npv=spread(cumulative[:, -1]),
            npvs=cumulative[:, -1].tolist(),
            miss_chances={key: float(np.any(when, axis=1).mean()) for key, when in missed.items()},
        )
    )
    chances = {key: np.mean(when, axis=0) for key, when in missed.items()}
    contents = {
        name: np.array([case.grades[name] for case in stopes.realisations]) * stopes.tonnes
        for name in stopes.metals
    }
    for t, period in enumerate(result.production):
        period.risk.cumulative_npv.CopyFrom(spread(cumulative[:, t]))
        period.risk.miss_chances.update({key: float(chance[t]) for key, chance in chances.items()})
        for metal in stopes.source.layout.economics.metals:
            content = contents[metal.name][:, schedule == t].sum(axis=1)
            unit = metal_in_a_tonne(metal.grade_unit, metal.price_unit)
            period.risk.metal[metal.name].CopyFrom(spread(content * unit))
            if period.tonnes:
                period.risk.grades[metal.name].CopyFrom(spread(content / period.tonnes))
