"""A first schedule, filled a period at a time with the richest stopes that fit. It may break rules."""

import numpy as np

from stopeplan.schedule.mine import Mine
from stopeplan.solvers.problem import Ints


def construct(mine: Mine) -> Ints:
    """Keeps to the allowed periods always, and to capacity, adjacency and the level rules while it can."""
    schedule = np.full(mine.stopes, -1)
    richest_first = np.argsort(-mine.gain[:, 0] / np.maximum(mine.tonnes, 1e-9), kind="stable")
    capacity = {limit.key: np.abs(limit.most) for limit in mine.limits}
    most = capacity.get("schedule.max_tonnes", np.full(mine.periods, np.inf))
    least = capacity.get("schedule.min_tonnes", np.zeros(mine.periods))
    pairs = np.concatenate([mine.neighbours, mine.neighbours[:, ::-1]])
    pairs = pairs[np.argsort(pairs[:, 0])]
    near = np.split(pairs[:, 1], np.searchsorted(pairs[:, 0], np.arange(1, mine.stopes)))
    wanted = ~mine.allowed[:, -1] | (mine.gain[:, 0] > 0)
    free_from, first = np.zeros(mine.stopes, int), np.full(mine.levels, mine.periods)
    for period in range(mine.periods):
        # Later periods must be left their minimum.
        room = min(
            most[period],
            max(mine.tonnes[(schedule < 0) & wanted].sum() - least[period + 1 :].sum(), least[period]),
        )
        waiting = richest_first[((schedule < 0) & wanted & mine.allowed[:, period])[richest_first]]
        active: set[int] = set()
        if mine.level_delay is not None:
            # The next level opens as soon as it may, with its best stope.
            due = int(np.argmax(first == mine.periods))
            ready = due == 0 or first[due - 1] + mine.level_delay <= period
            if first[due] == mine.periods:
                opener = waiting[mine.level[waiting] == due][: int(ready)]
                waiting = np.concatenate([opener, waiting[mine.level[waiting] < due + ready]])
        for stope in waiting.tolist():
            level = int(mine.level[stope])
            fits = mine.tonnes[stope] <= room and free_from[stope] <= period and schedule[stope] < 0
            if fits and len(active | {level}) <= mine.max_active_levels:
                schedule[stope], first[level] = period, min(first[level], period)
                free_from[near[stope]] = period + mine.cure
                room -= mine.tonnes[stope]
                active.add(level)
    last_allowed = mine.periods - mine.allowed[:, ::-1].argmax(axis=1)
    return np.where(schedule < 0, last_allowed, schedule)
