"""Checks a layout's stopes against the block model, and its figures against its stopes."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel import BlockModel, Grid
from stopeplan.checker.faults import SHARE, check_proof, require, same
from stopeplan.checker.risk import check_layout_risk
from stopeplan.checker.shapes import as_mined, check_shapes
from stopeplan.economics import BlockValues
from stopeplan.v1.parameters_pb2 import LayoutParameters
from stopeplan.v1.plan_pb2 import Plan, Stope


def check_layout(plan: Plan, model: BlockModel, values: BlockValues) -> None:
    """Raises PLAN_CHECK_FAILED, naming the first rule that the plan breaks."""
    result, stopes, rules = plan.layout, plan.stopes, plan.layout.parameters
    require(len({stope.stope_id for stope in stopes}) == len(stopes), "stope_id", "two stopes share an id")
    forbidden = []
    # Stopes that were given are only valued.
    if not plan.HasField("stope_list"):
        check_shapes(stopes, rules, model.grid)
        forbidden.append(("absent", model.closed()))
    for zone in rules.exclusions:
        if zone.column:
            rows = model.rows_labelled(zone.column, zone.values, "layout.exclusions")
            forbidden.append(("exclusions", model.volume_share(rows) > 0))
    for stope in stopes:
        mined = _Taken(as_mined(stope, rules), model.grid)
        for rule, cells in forbidden:
            require(mined.sum(cells) <= SHARE, rule, f"{stope.stope_id} enters rock that is closed")
        _check_figures(stope, mined, values, rules)
        if (
            stope.HasField("planned_tonnes")
            or rules.mining_recovery < 1
            or any(size for _, size in rules.overbreak.ListFields())
        ):
            _check_planned(stope, _Taken(stope, model.grid), values)

    require(result.stopes == len(stopes), "stopes", "the count of stopes is wrong")
    require(result.levels == len({stope.level for stope in stopes}), "levels", "the count of levels is wrong")
    same(result.level_costs, result.levels * rules.level_cost, "level_cost", "the cost of the levels")
    same(result.tonnes, sum(stope.tonnes for stope in stopes), "tonnes", "the layout's tonnage")
    same(result.planned_tonnes, sum(stope.planned_tonnes for stope in stopes), "planned_tonnes", "their sum")
    value = sum(stope.value for stope in stopes) - result.level_costs
    if result.HasField("risk"):
        value = check_layout_risk(plan, value)
    same(result.value, value, "value", "the layout's value", result.level_costs)
    check_proof(result, result.value)


class _Taken:
    """The share of each cell in a shape. Cut wherever a wall crosses a cell's side, the shape is a stack of
    slabs in which every share changes evenly, so that its middle gives its mean."""

    def __init__(self, shape: Stope, grid: Grid) -> None:
        bounds = (shape.x_min, shape.x_max), (shape.y_min, shape.y_max), (shape.z_min, shape.z_max)
        cells, edges = [], []
        for (low, high), origin, block, count in zip(
            bounds, grid.origin, grid.block_size, grid.shape, strict=True
        ):
            first, last = (
                max(int((low - origin) / block + 1e-7), 0),
                min(int((high - origin) / block + 1 - 1e-7), count),
            )
            cells.append(slice(first, last))
            edges.append(origin + block * np.arange(first, last + 1))
        self._cells = tuple(cells)
        x, y, z = (
            np.diff(edge.clip(*ends)) / np.diff(edge) for edge, ends in zip(edges, bounds, strict=True)
        )
        if shape.strike == "x":
            self._share = x[:, None, None] * _between_walls(shape, edges[1], edges[2])
        elif shape.strike == "y":
            self._share = y[:, None] * _between_walls(shape, edges[0], edges[2])[:, None]
        else:
            self._share = x[:, None, None] * y[:, None] * z

    def sum(self, cells: NDArray[np.float64] | NDArray[np.bool_]) -> float:
        return float(np.vdot(self._share, cells[self._cells]))

    def size(self, cells: NDArray[np.float64]) -> float:
        """Of the terms of that sum, which may cancel."""
        return float(np.abs(cells[self._cells]).sum())


def _between_walls(shape: Stope, across: NDArray[np.float64], up: NDArray[np.float64]) -> NDArray[np.float64]:
    """Shares [across, layer], from the edges of the cells."""
    heights = shape.z_min, shape.z_max
    walls = (shape.floor_min, shape.roof_min), (shape.floor_max, shape.roof_max)
    cuts = [
        up,
        *(
            shape.z_min + (across - floor) / (roof - floor) * (shape.z_max - shape.z_min)
            for floor, roof in walls
            if roof != floor
        ),
    ]
    slabs = np.unique(np.concatenate(cuts).clip(*heights))
    middle = (slabs[1:] + slabs[:-1]) / 2
    low, high = (np.interp(middle, heights, wall) for wall in walls)
    widths = np.diff(across[:, None].clip(low, high), axis=0) / np.diff(across)[:, None]
    thickness = [np.diff(slabs.clip(bottom, top)) / (top - bottom) for bottom, top in pairwise(up)]
    return np.asarray(widths @ np.transpose(thickness))


def _check_figures(stope: Stope, mined: _Taken, values: BlockValues, rules: LayoutParameters) -> None:
    def hauled(stated: float, cells: NDArray[np.float64], rule: str, what: str) -> None:
        true = mined.sum(cells) * rules.mining_recovery
        same(stated, true, rule, f"{what} of {stope.stope_id}", 1e-2 * mined.size(cells))

    hauled(stope.tonnes, values.tonnes, "tonnes", "the tonnage")
    hauled(stope.milled_tonnes, values.milled_tonnes, "tonnes", "the milled tonnage")
    hauled(stope.value + rules.stope_cost, values.value, "value", "the value, before its cost,")
    content = {metal: stope.grades.get(metal, 0) * stope.tonnes for metal in values.content}
    for metal, cells in values.content.items():
        hauled(content[metal], cells, "grade", f"the {metal}")
    for metal, cells in values.revenue.items():
        hauled(stope.revenues.get(metal, 0), cells, "revenue", f"the {metal} revenue")
    for metal, cells in values.recoverable.items():
        hauled(stope.recoveries.get(metal, 0) * content[metal], cells, "recovery", f"the recoverable {metal}")
    for metal, least in rules.min_grades.items():
        require(
            stope.grades.get(metal, 0) >= least * (1 - SHARE), "min_grades", f"{stope.stope_id} is too poor"
        )
    if least := rules.min_value_per_tonne * stope.tonnes:
        require(
            stope.value >= least * (1 - SHARE), "min_value_per_tonne", f"{stope.stope_id} earns too little"
        )


def _check_planned(stope: Stope, designed: _Taken, values: BlockValues) -> None:
    name, tonnes = stope.stope_id, stope.planned_tonnes
    same(tonnes, designed.sum(values.tonnes), "planned_tonnes", f"the planned tonnage of {name}")
    for metal, cells in values.content.items():
        stated, scale = stope.planned_grades.get(metal, 0) * tonnes, 1e-2 * designed.size(cells)
        same(stated, designed.sum(cells), "planned_tonnes", f"the planned {metal} of {name}", scale)
