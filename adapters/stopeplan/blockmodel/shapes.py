"""Stopes as shapes along the model's axes: a level floor and roof, joined by four flat walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stopeplan.blockmodel.boxes import TOLERANCE, meeting_pairs
from stopeplan.blockmodel.grid import Floats
from stopeplan.v1.parameters_pb2 import Overbreak
from stopeplan.v1.plan_pb2 import Stope

Pairs = NDArray[np.intp]


@dataclass(frozen=True)
class Shapes:
    """`low` and `high` [stope, axis] are bounding boxes. Only the two walls along strike may slant.

    `walls` is [stope, x or y, low or high side, at the floor or at the roof].
    """

    low: Floats
    high: Floats
    walls: Floats

    @staticmethod
    def of(stopes: Sequence[Stope]) -> Shapes:
        sides = [[s.x_min, s.x_max, s.y_min, s.y_max, s.z_min, s.z_max] for s in stopes]
        bounds = np.array(sides, np.float64).reshape(-1, 3, 2)
        walls = bounds[:, :2, :, None].repeat(2, axis=3)
        for row, stope in enumerate(stopes):
            if stope.strike:
                across = "yx".index(stope.strike)
                walls[row, across] = [stope.floor_min, stope.roof_min], [stope.floor_max, stope.roof_max]
        return Shapes(bounds[..., 0], bounds[..., 1], walls)

    def __len__(self) -> int:
        return len(self.low)

    def with_overbreak(self, overbreak: Overbreak) -> Shapes:
        """The stopes as mined."""
        out = np.array([[-overbreak.x_min, overbreak.x_max], [-overbreak.y_min, overbreak.y_max], [0, 0]])
        return Shapes(self.low + out[:, 0], self.high + out[:, 1], self.walls + out[:2, :, None])

    def corners(self) -> Floats:
        """[stope, corner, axis]. 0 to 3 go round the floor, anticlockwise from above; 4 to 7, the roof."""
        end = np.arange(8) // 4
        x, y = self.walls[:, 0, [0, 1, 1, 0] * 2, end], self.walls[:, 1, [0, 0, 1, 1] * 2, end]
        return np.stack([x, y, np.where(end, self.high[:, 2:], self.low[:, 2:])], axis=2)

    def walls_at(self, stope: ArrayLike, elevation: ArrayLike) -> Floats:
        """[..., x or y, low or high side]."""
        stope = np.asarray(stope, np.intp)
        floor, roof = self.low[stope, 2], self.high[stope, 2]
        up = np.clip((np.asarray(elevation) - floor) / (roof - floor), 0, 1)[..., None, None]
        walls = self.walls[stope]
        return np.asarray(walls[..., 0] + up * (walls[..., 1] - walls[..., 0]))

    def share(self, stope: int, low: Floats, high: Floats) -> Floats:
        """The exact share of each block [block, axis] that lies in the stope."""
        # Coordinates come rounded, so a sliver over a face stays with the rest of its block.
        sliver = np.minimum(TOLERANCE, (high - low) / 4)
        start = np.where(self.low[stope] > low + sliver, self.low[stope], low)
        end = np.where(self.high[stope] < high - sliver, self.high[stope], high)
        lengths = np.where(end - start > sliver, end - start, 0)
        for axis in np.flatnonzero(np.ptp(self.walls[stope], axis=2).any(axis=1)):
            bottom, top = (self.walls_at(stope, at[:, 2])[:, axis] for at in (start, end))
            first, last = (_mean_past(bottom - at[:, [axis]], top - at[:, [axis]]) for at in (low, high))
            lengths[:, axis] = np.diff(first - last)[:, 0].clip(0)
        return np.asarray((lengths / (high - low)).prod(axis=1))

    def neighbours(self, touch: bool = False) -> Pairs:
        """Pairs [pair, 2] that share part of a face or, with `touch`, any point."""
        pairs, dimensions = self.contacts()
        return pairs if touch else pairs[dimensions >= 2]

    def contacts(self) -> tuple[Pairs, NDArray[np.intp]]:
        """Pairs [pair, 2] that meet, and how: 3 is an overlap, 2 part of a face, 1 an edge and 0 a corner."""
        pairs, _ = meeting_pairs(self.low, self.high)
        bottom, top = self.low[pairs, 2].max(axis=1), self.high[pairs, 2].min(axis=1)
        walls = np.stack([self.walls_at(pairs, at[:, None]) for at in (bottom, top)])
        # How far each reaches past the other's near wall: [bottom or top, pair, which of the two, x or y].
        reach = walls[..., 1] - walls[:, :, ::-1, :, 0]
        below, above = np.where(np.abs(reach) > TOLERANCE, reach, 0)
        # They meet over the part of their common height, from `first` to `last`, where no reach is negative.
        crossing = below / np.where(below != above, below - above, 1)
        first = np.where(below < 0, np.where(above < 0, 2, crossing), 0).max(axis=(1, 2)).clip(max=2)
        last = np.where((above < 0) & (below >= 0), crossing, 1).min(axis=(1, 2))
        shared = (below + (above - below) * (first + last)[:, None, None] / 2).min(axis=1)
        dimensions = (shared > TOLERANCE / 2).sum(axis=1) + ((last - first) * (top - bottom) > TOLERANCE)
        meet = first <= last + 1e-9
        return pairs[meet], dimensions[meet]

    def stacked(self) -> Pairs:
        """Pairs of a stope and one that stands on it."""
        pairs = _both_ways(self.neighbours())
        return np.asarray(pairs[self.low[pairs[:, 1], 2] >= self.high[pairs[:, 0], 2] - TOLERANCE])

    def primaries_first(self, level: NDArray[np.integer]) -> Pairs:
        """Pairs of a primary and a secondary beside it on its level."""
        pairs = _both_ways(self.neighbours())
        pairs = pairs[np.equal(*level[pairs].T)]
        rank = np.argsort(np.lexsort(self.low.T[::-1]))
        primary = np.ones(len(self), bool)
        forward = pairs[np.less(*rank[pairs].T)]
        for earlier, later in forward[np.argsort(rank[forward[:, 0]])].tolist():
            primary[later] &= not primary[earlier]
        return np.asarray(pairs[primary[pairs[:, 0]]])


def _both_ways(pairs: Pairs) -> Pairs:
    return np.concatenate([pairs, pairs[:, ::-1]])


def _mean_past(start: Floats, end: Floats) -> Floats:
    """The mean of max(u, 0) as u runs straight from `start` to `end`."""
    least, most = np.minimum(start, end), np.maximum(start, end)
    crossing = most.clip(0) ** 2 / (2 * np.where(most > least, most - least, 1))
    return np.where(least >= 0, (start + end) / 2, crossing)
