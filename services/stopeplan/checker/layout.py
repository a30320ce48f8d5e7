"""Checks a layout against the block model."""

import numpy as np

from stopeplan.blockmodel import BlockModel
from stopeplan.checker.faults import NEAR, check_proof, corners, require, same
from stopeplan.economics import BlockValues
from stopeplan.v1.parameters_pb2 import LAYOUT_METHOD_LEVELS
from stopeplan.v1.plan_pb2 import Plan


def check_layout(plan: Plan, model: BlockModel, values: BlockValues) -> None:
    """Raises PLAN_CHECK_FAILED, naming the first rule that the plan breaks."""
    result, stopes, grid = plan.layout, plan.stopes, model.grid
    low, high = corners(stopes)
    first, last = (np.rint((side - grid.origin) / grid.block_size).astype(int) for side in (low, high))
    on_grid = np.abs(np.stack([low, high]) - grid.origin - np.stack([first, last]) * grid.block_size) <= NEAR
    require(on_grid.all() and (first >= 0).all() and (last <= grid.shape).all(), "in_grid", "a stope is off the grid")
    misfit = np.abs(high - low - result.parameters.stope_size) / grid.block_size
    require((misfit <= 2e-3).all(), "stope_size", "a stope has another size")
    require(len({stope.stope_id for stope in stopes}) == len(stopes), "stope_id", "two stopes share an id")

    mined, closed = np.zeros(grid.shape, bool), model.closed()
    for stope, start, end in zip(stopes, first.tolist(), last.tolist(), strict=True):
        cells, name = tuple(map(slice, start, end)), stope.stope_id
        require(not mined[cells].any(), "no_overlap", f"{name} overlaps another stope")
        require(not closed[cells].any(), "absent", f"{name} enters rock that is closed")
        mined[cells] = True
        same(stope.tonnes, values.tonnes[cells].sum(), "tonnes", f"the tonnage of {name}")
        same(stope.value, values.value[cells].sum(), "value", f"the value of {name}")
        for metal, content in values.content.items():
            same(stope.grades.get(metal, 0) * stope.tonnes, content[cells].sum(), "grade", f"the {metal} in {name}")

    floors, level = np.unique(first[:, 2], return_inverse=True)
    require([stope.level for stope in stopes] == (level + 1).tolist(), "level", "levels do not count up the floors")
    if result.parameters.method == LAYOUT_METHOD_LEVELS:
        next_floor = np.append(floors[1:], grid.shape[2])
        require((last[:, 2] <= next_floor[level]).all(), "level_spacing", "a stope rises above the next floor")
    require(result.stopes == len(stopes), "stopes", "the count of stopes is wrong")
    same(result.tonnes, values.tonnes[mined].sum(), "tonnes", "the layout's tonnage")
    same(result.value, values.value[mined].sum(), "value", "the layout's value")
    check_proof(result, result.value)
