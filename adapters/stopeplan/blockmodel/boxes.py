"""Which boxes meet, among boxes aligned with the model's axes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

# Metres. Faces this close are one face: stope lists come rounded.
TOLERANCE = 2e-3


def meeting_pairs(
    low: NDArray[np.float64], high: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pairs [pair, 2] of boxes [box, axis] that touch or overlap, and on how many axes each pair overlaps.

    3 is an overlap, 2 part of a face, 1 an edge and 0 a corner.
    """
    if len(low) < 2:
        return np.empty((0, 2), np.intp), np.empty(0, np.intp)
    reach = (high - low).max(axis=0) + 2 * TOLERANCE
    pairs = KDTree((low + high) / 2 / reach).query_pairs(1.0, p=np.inf, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])].astype(np.intp)
    shared = high[pairs].min(axis=1) - low[pairs].max(axis=1)
    meet = (shared >= -TOLERANCE).all(axis=1)
    return pairs[meet], (shared[meet] > TOLERANCE).sum(axis=1)


def overlapping(low: NDArray[np.float64], high: NDArray[np.float64]) -> Iterator[tuple[int, int]]:
    """Each pair of boxes that overlap. It sweeps along one axis, so heaped boxes take no memory."""

    def sweep(axis: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        order = np.argsort(low[:, axis], kind="stable")
        return order, np.searchsorted(low[order, axis], high[order, axis] - TOLERANCE)

    order, ends = min(map(sweep, range(3)), key=lambda found: int(found[1].sum()))
    low, high = low[order], high[order]
    for box, end in enumerate(ends):
        shared = np.minimum(high[box + 1 : end], high[box]) - np.maximum(low[box + 1 : end], low[box])
        for other in order[box + 1 : end][(shared > TOLERANCE).all(axis=1)]:
            yield int(order[box]), int(other)
