"""The search for a schedule: annealing and neighbourhoods find plans while a solver bounds them."""

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from stopeplan.schedule.annealing import Annealing
from stopeplan.schedule.bounding import bound_schedule, solve_model
from stopeplan.schedule.construction import construct
from stopeplan.schedule.formulation import Formulation
from stopeplan.schedule.mine import Mine, Precedences
from stopeplan.schedule.neighbourhoods import Neighbourhoods
from stopeplan.schedule.tightening import narrowed
from stopeplan.solvers import load_solvers
from stopeplan.solvers.problem import Ints
from stopeplan.solvers.search import Best, Effort

# So few choices of stope and period that the MIP solver needs no help.
FEW = 150
# Annealing trials in the first round: for each choice, and at most. Later rounds are longer.
_TRIALS_A_CHOICE, _FIRST_TRIALS = 600, 4_000_000
_ROUNDS_ALONE = 3


def find_schedule(mine: Mine, best: Best[Ints], effort: Effort) -> None:
    """Searches until `best` is proven, there is proven to be no schedule, or the effort is over."""
    effort = effort.part(until=lambda: best.proven)
    mine = narrowed(mine)
    best.tighten(mine.ceiling)
    if best.proven:
        return
    if not mine.stopes:
        mine.offer(best, np.empty(0, np.intp))
        best.tighten(best.value)
        return
    parts = _independent_parts(mine)
    if len(parts) > 1:
        _find_by_parts(mine, parts, best, effort)
        return
    whole = Formulation(mine)
    effort.backend.expect(*whole.problem.size)
    if mine.allowed.sum() <= FEW:
        effort.begin("proving")
        solve_model(whole, best, effort)
        return
    improver = _Improver(whole, best, effort.options.seed)
    effort.begin("annealing")
    improver.anneal(effort, 0.75)
    effort.begin("improving and proving")
    if effort.threads > 1:
        spare = effort.threads - 1
        effort.together([improver.improve, lambda e: bound_schedule(whole, best, e.part(threads=spare))])
    else:
        improver.improve(effort, _ROUNDS_ALONE if best.plan is not None else 0)
        bound_schedule(whole, best, effort)


def has_schedule(mine: Mine, effort: Effort) -> bool | None:
    """None where the effort did not settle it."""
    hard = tuple(limit for limit in mine.limits if limit.penalty is None)
    best = Best[Ints](0)
    find_schedule(
        replace(mine, gain=0 * mine.gain, opening_cost=0 * mine.opening_cost, limits=hard), best, effort
    )
    return best.plan is not None if best.proven else None


def warm_up() -> None:
    """Loads the solvers and compiles the annealing kernel, as a first schedule otherwise would."""
    load_solvers()
    none, one = np.empty(0, np.intp), np.zeros(1, np.intp)
    mine = Mine(
        gain=np.ones((1, 2)),
        allowed=np.ones((1, 2), bool),
        tonnes=np.ones(1),
        level=one,
        limits=(),
        neighbours=none.reshape(0, 2),
        cure=1,
        precedences=Precedences(none, none, none, none > 0),
        level_delay=None,
        max_active_levels=1,
        opening_cost=np.zeros(1),
    )
    Annealing(mine).run(one, 1, 0, lambda _: None, Effort(None))


class _Improver:
    """Rounds of annealing, each followed by exact solves of a few periods at a time."""

    def __init__(self, whole: Formulation, best: Best[Ints], seed: int) -> None:
        self._mine, self._best = whole.mine, best
        self._annealing, self._neighbourhoods = Annealing(whole.mine), Neighbourhoods(whole, seed)
        self._random = np.random.default_rng(seed)
        self._trials = min(_TRIALS_A_CHOICE * int(whole.mine.allowed.sum()), _FIRST_TRIALS)
        self._start = construct(whole.mine)
        whole.mine.offer(best, self._start)

    def anneal(self, effort: Effort, warmth: float) -> None:
        start = self._start if self._best.plan is None else self._best.plan
        seed = int(self._random.integers(2**31))
        self._annealing.run(start, self._trials, seed, partial(self._mine.offer, self._best), effort, warmth)

    def improve(self, effort: Effort, rounds: int | None = None) -> None:
        for number in count() if rounds is None else range(rounds):
            if effort.over:
                return
            began = effort.seconds
            # A full reheat finds another order of levels, and a mild one keeps the best plan's.
            self.anneal(effort, (1.0, 0.75, 0.5)[number % 3])
            if effort.repeatable or effort.seconds - began < min(effort.seconds_left, effort.seconds) / 6:
                self._trials *= 2
            self._neighbourhoods.sweep(self._best, effort)


def _independent_parts(mine: Mine) -> list[tuple[Ints, slice]]:
    """Stopes with their periods, where no rule joins one run of periods to the next, as in SOL."""
    possible = mine.allowed[:, :-1]
    first, last = possible.argmax(axis=1), mine.periods - 1 - possible[:, ::-1].argmax(axis=1)
    if mine.level_delay is not None or not possible.any(axis=1).all():
        return []
    reach = np.arange(mine.periods)
    np.maximum.at(reach, first, last)
    ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(mine.periods)) + 1
    part = np.searchsorted(ends, first, side="right")
    one, other = mine.neighbours.T
    joined = (
        (mine.cure > 1 and (part[one] != part[other]).any())
        or (part[mine.precedences.before] != part[mine.precedences.after]).any()
        or len(np.unique(mine.level * len(ends) + part)) > mine.levels
    )
    periods = map(slice, [0, *ends[:-1].tolist()], ends.tolist())
    return [] if joined else [(np.flatnonzero(part == n), run) for n, run in enumerate(periods)]


def _find_by_parts(mine: Mine, parts: list[tuple[Ints, slice]], best: Best[Ints], effort: Effort) -> None:
    mines = [mine.part(stopes, periods) for stopes, periods in parts]
    # Values may cancel between parts, so each is proven more closely than the whole needs.
    found = [Best[Ints](best.gap / 2) for _ in parts]

    def join(plans: list[Ints]) -> Ints:
        schedule = np.empty(mine.stopes, np.intp)
        for (stopes, periods), part, plan in zip(parts, mines, plans, strict=True):
            schedule[stopes] = np.where(plan == part.periods, mine.periods, plan + periods.start)
        return schedule

    best.follow(found, join)
    # Short turns first, so that a hard level cannot take the time of all the others.
    for share in (1.0, 1.0) if effort.repeatable else (0.1, 0.5, 1.0, 1.0):
        waiting = [number for number, part in enumerate(found) if not part.proven]
        for place, number in enumerate(waiting):
            if not effort.over:
                effort.begin(f"level {number + 1} of {len(parts)}")
                turn = effort.part(share=share / (len(waiting) - place), quiet=True)
                find_schedule(mines[number], found[number], turn)
        if all(part.proven for part in found):
            for part in found:
                part.gap = 0.0
