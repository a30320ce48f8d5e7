"""The stopes to be scheduled, as arrays, and which of them meet."""

from functools import cached_property

import numpy as np

from stopeplan.blockmodel.boxes import TOLERANCE, meeting_pairs
from stopeplan.solvers.problem import Floats, Ints
from stopeplan.v1.parameters_pb2 import ADJACENCY_FACE, ADJACENCY_NONE, Metal
from stopeplan.v1.plan_pb2 import Plan


class Stopes:
    """`level` counts from 0 at the lowest; `level_numbers` gives each level's number as planners see it."""

    def __init__(self, source: Plan) -> None:
        self.source = source
        stopes = source.stopes
        self.ids = {stope.stope_id: number for number, stope in enumerate(stopes)}
        self.tonnes = np.array([stope.tonnes for stope in stopes], np.float64)
        self.value = np.array([stope.value for stope in stopes], np.float64)
        bounds = np.array([[s.x_min, s.y_min, s.z_min, s.x_max, s.y_max, s.z_max] for s in stopes]).reshape(
            -1, 6
        )
        self.low, self.high = bounds[:, :3], bounds[:, 3:]
        self.metals: dict[str, Metal | None] = dict.fromkeys(source.stope_list.metals)
        self.metals |= {metal.name: metal for metal in source.layout.economics.metals}
        if all(stope.HasField("level") for stope in stopes):
            numbers = np.array([stope.level for stope in stopes], np.intp)
        else:
            floors = np.unique(self.low[:, 2])
            distinct = floors[np.diff(floors, prepend=-np.inf) > TOLERANCE]
            numbers = np.searchsorted(distinct, self.low[:, 2], side="right")
        self.level_numbers, self.level = np.unique(numbers, return_inverse=True)

    def __len__(self) -> int:
        return len(self.tonnes)

    def grades(self, metal: str) -> Floats:
        return np.array([stope.grades.get(metal, 0.0) for stope in self.source.stopes], np.float64)

    def revenues(self, metal: str) -> Floats:
        return np.array([stope.revenues.get(metal, 0.0) for stope in self.source.stopes], np.float64)

    def neighbours(self, adjacency: int) -> Ints:
        """Pairs [pair, 2]."""
        if adjacency == ADJACENCY_NONE:
            return np.empty((0, 2), np.intp)
        pairs, shared_axes = self._meeting
        return pairs[shared_axes >= 2] if adjacency == ADJACENCY_FACE else pairs

    @cached_property
    def _meeting(self) -> tuple[Ints, Ints]:
        return meeting_pairs(self.low, self.high)
