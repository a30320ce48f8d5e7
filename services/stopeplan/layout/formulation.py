"""The layout as a MIP: a binary for each candidate, and a row for each cell."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stopeplan.layout.candidates import Candidates
from stopeplan.solvers.problem import Flags, Ints, Problem, Rows


def formulate(candidates: Candidates) -> Problem:
    return Problem(candidates.value, [no_overlap(candidates)])


def no_overlap(candidates: Candidates) -> Rows:
    """For each cell: the sum of x[c] over the candidates c that take it <= 1.

    A row is kept only where a candidate starts on each axis, and one ends before the next start: any other
    cell's row is part of a neighbour's.
    """
    cells, owners = [], []
    marks = np.zeros((3, 2, np.prod(candidates.shape)), bool)
    strides = np.array([candidates.shape[1] * candidates.shape[2], candidates.shape[2], 1])
    for size, members in candidates.by_size():
        steps = np.indices(tuple(size)).reshape(3, -1).T
        taken = candidates.cell[members, None] + steps @ strides
        for axis in range(3):
            marks[axis, 0, taken[:, steps[:, axis] == 0]] = True
            marks[axis, 1, taken[:, steps[:, axis] == size[axis] - 1]] = True
        cells.append(taken.ravel())
        owners.append(np.repeat(members, len(steps)))
    needed = np.ones(candidates.shape, bool)
    for axis in range(3):
        starts, ends = (np.moveaxis(mark.reshape(candidates.shape), axis, -1) for mark in marks[axis])
        np.moveaxis(needed, axis, -1)[...] &= starts & _ends_before_next_start(starts, ends)
    cell, owner = np.concatenate(cells), np.concatenate(owners)
    kept = needed.ravel()[cell]
    row = np.cumsum(needed.ravel()) - 1
    return Rows.of("no_overlap", int(needed.sum()), (row[cell[kept]], owner[kept], 1.0), high=1.0)


def _ends_before_next_start(starts: Flags, ends: Flags) -> Flags:
    """Along the last axis: whether, from each cell on, an end comes before any later start."""
    places = np.arange(starts.shape[-1])

    def next_place(marked: Flags) -> Ints:
        return np.minimum.accumulate(np.where(marked, places, len(places))[..., ::-1], axis=-1)[..., ::-1]

    later_start = np.full(starts.shape, len(places))
    later_start[..., :-1] = next_place(starts)[..., 1:]
    return next_place(ends) < later_start


def unconnected_parts(candidates: Candidates) -> list[Ints]:
    """Groups that no overlap joins, the smallest first."""
    rows = no_overlap(candidates)
    count = len(candidates) + len(rows.low)
    links = sparse.coo_array((rows.weight, (rows.variable, rows.row + len(candidates))), shape=(count, count))
    labels = connected_components(links, directed=False)[1][: len(candidates)]
    order = np.argsort(labels, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=len)
