"""What the rules imply beyond their own rows. All of it holds for every schedule, so none is lost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stopeplan.schedule.mine import TOLERANCE, Limit, Mine
from stopeplan.solvers.problem import Flags, Floats, Ints


def narrowed(mine: Mine) -> Mine:
    """Without the periods that the level delay, the precedences or a maximum close to a stope."""
    allowed, period = mine.allowed.copy(), np.arange(mine.periods)
    for limit in mine.limits:
        if limit.penalty is None:
            others = np.minimum(limit.amount, 0).sum(axis=0) - np.minimum(limit.amount, 0)
            allowed[:, :-1] &= limit.amount + others <= limit.most + TOLERANCE * limit.unit
    earliest = np.where(allowed[:, :-1].any(axis=1), allowed[:, :-1].argmax(axis=1), mine.periods)
    rules = mine.precedences
    rules = rules[rules.needed | ~allowed[rules.before, -1]]
    while True:
        before = earliest.copy()
        np.maximum.at(earliest, rules.after, np.minimum(earliest[rules.before] + rules.lag, mine.periods))
        if mine.level_delay is not None:
            opens, ready = mine.openings(earliest), 0
            for level in range(mine.levels):
                opens[level] = min(max(opens[level], ready), mine.periods)
                ready = opens[level] + mine.level_delay if mine.must_open[level] else ready
            earliest = np.maximum(earliest, opens[mine.level])
        if (earliest == before).all():
            break
    allowed[:, :-1] &= period >= earliest[:, None]
    return replace(mine, allowed=allowed)


def count_bounds(mine: Mine, among: Ints) -> tuple[Floats, Floats]:
    """The fewest and the most of the stopes `among` that each period could have, were they its only ones."""
    fewest, most = np.zeros(mine.periods), np.full(mine.periods, float(len(among)))
    for limit in mine.limits:
        if limit.penalty is None:
            fits = _fitting_counts(limit, mine, among)
            fewest = np.maximum(fewest, np.where(fits.any(axis=0), fits.argmax(axis=0), len(among) + 1))
            most = np.minimum(most, len(among) - fits[::-1].argmax(axis=0))
    return fewest, most


def _fitting_counts(limit: Limit, mine: Mine, among: Ints) -> Flags:
    """[count, period]: whether that many stopes can keep the limit, as the ones that add least must."""
    amount = np.sort(np.where(mine.allowed[among, :-1], limit.amount[among], np.inf), axis=0)
    sums = np.vstack([np.zeros(mine.periods), np.cumsum(amount, axis=0)])
    return sums <= limit.most + TOLERANCE * limit.unit


def cliques(mine: Mine) -> sparse.coo_array:
    """[clique, stope]: groups of mutual neighbours, which between them hold every pair of neighbours."""
    near: list[set[int]] = [set() for _ in range(mine.stopes)]
    pairs = mine.neighbours.tolist()
    for one, other in pairs:
        near[one].add(other)
        near[other].add(one)
    covered: set[tuple[int, int]] = set()
    groups = []
    for one, other in pairs:
        if (one, other) not in covered:
            group, common = [one, other], near[one] & near[other]
            while common:
                group.append(max(sorted(common), key=lambda s: len(near[s] & common)))
                common &= near[group[-1]]
            covered.update((a, b) for a in group for b in group)
            groups.append(group)
    row = np.repeat(np.arange(len(groups)), np.array([len(group) for group in groups], np.intp))
    members = np.array([stope for group in groups for stope in group], np.intp)
    return sparse.coo_array((np.ones(len(row)), (row, members)), shape=(len(groups), mine.stopes))


def level_cliques(mine: Mine, groups: sparse.coo_array) -> tuple[Ints, Ints, Ints]:
    """The cliques cut up by level, and each stope that is in none: (clique, stope) pairs, and levels."""
    _, piece, sizes = np.unique(
        groups.row.astype(np.intp) * mine.levels + mine.level[groups.col],
        return_inverse=True,
        return_counts=True,
    )
    shared = sizes[piece] > 1
    alone = np.setdiff1d(np.arange(mine.stopes), groups.col[shared])
    member = np.concatenate([groups.col[shared], alone])
    labels = np.concatenate([piece[shared], len(sizes) + np.arange(len(alone))])
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return group, member, mine.level[member[first]]
