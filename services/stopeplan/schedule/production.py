"""From a schedule to what each period mines and earns."""

import numpy as np

from stopeplan.schedule.building import period_values
from stopeplan.schedule.limits import discounts
from stopeplan.schedule.mine import Mine
from stopeplan.schedule.stopes import Stopes
from stopeplan.solvers.problem import Flags, Floats, Ints
from stopeplan.v1.parameters_pb2 import ScheduleParameters
from stopeplan.v1.plan_pb2 import Period


def production(stopes: Stopes, parameters: ScheduleParameters, mine: Mine, schedule: Ints) -> list[Period]:
    periods, discount = mine.periods, discounts(parameters)

    def by_period(amounts: Floats | None, when: Ints = schedule) -> Floats:
        return np.bincount(when, amounts, periods + 1)[:periods].astype(np.float64)

    count, tonnes = by_period(None), by_period(stopes.tonnes)
    value = by_period(
        period_values(stopes, parameters)[np.arange(len(stopes)), np.minimum(schedule, periods - 1)]
    )
    content = {metal: by_period(stopes.tonnes * stopes.grades[metal]) for metal in stopes.metals}
    active = by_period(None, np.unique(mine.level * (periods + 1) + schedule) % (periods + 1))
    level_costs = parameters.level_cost * by_period(None, mine.openings(schedule))
    penalties, missed = np.zeros(periods), dict[str, Flags]()
    for limit in mine.limits:
        if limit.penalty is not None:
            penalties += limit.penalty * limit.excess(schedule) / discount
            missed[limit.key] = missed.get(limit.key, False) | (limit.excess(schedule) > 0)
    return [
        Period(
            period=t + 1,
            stopes=int(count[t]),
            tonnes=tonnes[t],
            grades={metal: amount[t] / tonnes[t] for metal, amount in content.items() if tonnes[t]},
            value=value[t],
            discounted_value=(value[t] - level_costs[t] - penalties[t]) * discount[t],
            active_levels=int(active[t]),
            level_costs=level_costs[t],
            penalties=penalties[t],
            missed_limits=[key for key, when in missed.items() if when[t]],
        )
        for t in range(periods)
    ]
