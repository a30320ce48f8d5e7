"""The layout as a MIP: a binary for each candidate, and a row for each cell."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stopeplan.layout.candidates import Candidates
from stopeplan.solvers.problem import Flags, Floats, Ints, Problem, Rows
from stopeplan.v1.parameters_pb2 import LAYOUT_METHOD_TOTAL, LayoutParameters


def formulate(candidates: Candidates) -> Problem:
    return Problem(candidates.value, [no_overlap(candidates)])


class LayoutModel:
    """The rules of a layout, levels included, as part of a larger problem.

    Its variables are x[c], then for LOL, used[l] for each possible level: a floor with a highest roof.
    """

    def __init__(self, candidates: Candidates, parameters: LayoutParameters) -> None:
        self.families, self.variables = [no_overlap(candidates)], len(candidates)
        self._spans = spans = np.column_stack([candidates.corner[:, 2], candidates.end[:, 2]])
        self._levels = levels = np.unique(spans, axis=0)[
            : 0 if parameters.method == LAYOUT_METHOD_TOTAL else None
        ]
        if len(levels):
            self.families += [on_a_level(spans, levels), level_spacing(levels, len(candidates))]
            self.variables += len(levels)

    def values(self, chosen: Flags) -> Floats:
        """The variables of a layout."""
        roofs = np.zeros(self._spans.max() + 1, np.intp)
        np.maximum.at(roofs, *self._spans[chosen].T)
        return np.append(chosen, roofs[self._levels[:, 0]] == self._levels[:, 1]).astype(np.float64)


def on_a_level(spans: Ints, levels: Ints) -> Rows:
    """x[c] <= the sum of used[l] over the levels l on its floor that are high enough for it."""
    candidate, level = np.nonzero((spans[:, :1] == levels[:, 0]) & (spans[:, 1:] <= levels[:, 1]))
    row = np.arange(len(spans))
    return Rows.of("on_a_level", len(row), (row, row, 1), (candidate, len(row) + level, -1), high=0)


def level_spacing(levels: Ints, first: int) -> Rows:
    """At each floor: the sum of used[l] over the levels l that take that elevation <= 1."""
    floors = np.unique(levels[:, :1])[:, None]
    row, level = np.nonzero((levels[:, 0] <= floors) & (floors < levels[:, 1]))
    return Rows.of("level_spacing", len(floors), (row, first + level, 1), high=1)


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
