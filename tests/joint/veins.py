"""Tiny deposits one block deep along y, and every layout of them."""

from itertools import combinations

import numpy as np

from stopeplan.api.plain import to_message
from stopeplan.layout import optimize_layout
from stopeplan.v1 import parameters_pb2 as pb
from stopeplan.v1.plan_pb2 import Stope
from tests.schedule.mines import GOLD, SIDE

# A block is 10 t, and pays from 2 g/t.
DENSITY = 0.01
COSTS = {"mining_cost": 0.6, "processing_cost": 0.4}


def lay_out(model, layout, metal=None, economics=None, backend="ortools", **solver):
    return optimize_layout(
        model,
        to_message(pb.Economics, COSTS | {"metals": [GOLD | (metal or {})]} | (economics or {})),
        to_message(pb.LayoutParameters, layout),
        to_message(pb.SolverOptions, {"backend": backend, "gap": 0, "threads": 1, **solver}),
    )


def block_values(grades, milling="whole_stope"):
    value = 10 * (grades / 2 - 1)
    return value if milling == "whole_stope" else np.where(value >= 0, value, -6.0)


def every_box(grades, length, height):
    """`grades` is [x, z]."""
    return [
        Stope(
            stope_id=f"{x},{z}",
            x_min=SIDE * x,
            x_max=SIDE * (x + length),
            y_max=SIDE,
            z_min=SIDE * z,
            z_max=SIDE * (z + height),
            tonnes=10 * length * height,
            grades={"au": grades[x : x + length, z : z + height].mean()},
            revenues={"au": 5 * grades[x : x + length, z : z + height].sum()},
            value=block_values(grades)[x : x + length, z : z + height].sum(),
        )
        for x in range(grades.shape[0] - length + 1)
        for z in range(grades.shape[1] - height + 1)
    ]


def cells(stope):
    return np.s_[
        ...,
        int(stope.x_min) // SIDE : int(stope.x_max) // SIDE,
        int(stope.z_min) // SIDE : int(stope.z_max) // SIDE,
    ]


def every_layout(boxes, method):
    def clash(one, other):
        same_rock = one.z_min < other.z_max and other.z_min < one.z_max
        if method == "levels" and one.z_min != other.z_min:
            return same_rock
        return same_rock and one.x_min < other.x_max and other.x_min < one.x_max

    for count in range(len(boxes) + 1):
        found = [
            some
            for some in combinations(boxes, count)
            if not any(clash(*pair) for pair in combinations(some, 2))
        ]
        if not found:
            return
        yield from found
