"""The cells that pay, coarsened for drawing, so that the report's size does not follow the model's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stopeplan.blockmodel.grid import Floats, Grid

# The most cell faces in the 3-D shell, and the most cells along a side of a drawing's backdrop.
_FACES, _SIDE = 20_000, 160


@dataclass(frozen=True)
class Orebody:
    """`cells` [x, y, z] is cropped to the ore. `low` is its lowest corner along the model's axes."""

    cells: NDArray[np.bool_]
    low: Floats
    size: Floats

    @staticmethod
    def of(ore: NDArray[np.bool_], grid: Grid) -> Orebody | None:
        if not ore.any():
            return None
        held = [np.flatnonzero(ore.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        first, size = np.array([along[0] for along in held]), np.array(grid.block_size)
        cropped = ore[tuple(slice(along[0], along[-1] + 1) for along in held)]
        return Orebody(cropped, grid.origin + first * size, size)

    @property
    def high(self) -> Floats:
        return self.low + self.size * self.cells.shape

    def shadow(self, axes: tuple[int, int], at: float | None = None) -> tuple[Floats, Floats, Floats]:
        """Edges along each of two axes, and the share of ore between them.

        The body is cut at `at` on the third axis, or else seen along it.
        """
        third = 3 - sum(axes)
        cells = self.cells.transpose(*axes, third)
        if at is not None:
            layer = int((at - self.low[third]) // self.size[third])
            cells = cells[..., max(layer, 0) : max(layer + 1, 0)]
        seen = np.asarray(cells.any(axis=2))
        share, edges = _coarse(seen, -(-np.array(seen.shape) // _SIDE))
        across, up = (self.low[a] + self.size[a] * along for a, along in zip(axes, edges, strict=True))
        return across, up, share

    def shell(self) -> tuple[Floats, NDArray[np.intp]]:
        """The points and triangles of a smoothed skin."""
        cells, merged = self.cells, 1.0
        edges = [np.arange(count + 1) for count in cells.shape]
        while (faces := _count_faces(cells)) > _FACES:
            merged *= max(1.3, (faces / _FACES) ** (1 / 3))
            share, edges = _coarse(self.cells, np.ceil(merged * self.size.min() / self.size).astype(np.intp))
            # A vein thinner than the merged cells must not vanish.
            cells = share >= min(0.25, share.max())
        nodes, quads = np.unique(_quads(cells), return_inverse=True)
        quads = quads.reshape(-1, 4)
        places = np.unravel_index(nodes, [len(along) for along in edges])
        points = self.low + self.size * np.column_stack([edges[a][places[a]] for a in range(3)])
        return _smoothed(points, quads), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _coarse(cells: NDArray[np.bool_], steps: NDArray[np.intp]) -> tuple[Floats, list[NDArray[np.intp]]]:
    """The share of ore in runs of `steps` cells, and the runs' edges."""
    edges = [
        np.append(np.arange(0, count, step), count) for count, step in zip(cells.shape, steps, strict=True)
    ]
    share: NDArray[np.floating] = cells.astype(np.float32)
    for axis, along in enumerate(edges):
        widths = np.diff(along).reshape([-1 if other == axis else 1 for other in range(cells.ndim)])
        share = np.add.reduceat(share, along[:-1], axis=axis) / widths
    return np.asarray(share, float), edges


def _count_faces(cells: NDArray[np.bool_]) -> int:
    padded = np.pad(cells, 1)
    return int(sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in range(3)))


def _quads(cells: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The faces between ore and waste, anticlockwise from outside, as flat indices of the cells' corners."""
    found = []
    for axis in range(3):
        padded = np.pad(cells, [(int(other == axis),) * 2 for other in range(3)])
        change = np.diff(padded.astype(np.int8), axis=axis)
        u, v = np.eye(3, dtype=np.intp)[[(axis + 1) % 3, (axis + 2) % 3]]
        for sign, ring in ((-1, [0 * u, u, u + v, v]), (1, [0 * u, v, u + v, u])):
            corners = np.argwhere(change == sign)[:, None] + np.array(ring)
            found.append(np.ravel_multi_index(tuple(corners.T), np.add(cells.shape, 1)).T)
    return np.concatenate(found)


def _smoothed(points: Floats, quads: NDArray[np.intp]) -> Floats:
    """Taubin's smoothing, which rounds the steps without shrinking the body."""
    ends = quads.ravel(), np.roll(quads, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(quads.size), ends), shape=(len(points), len(points)))
    for weight in (0.6, -0.6) * 4:
        points = points + weight * (links @ points / links.sum(axis=1)[:, None] - points)
    return points
