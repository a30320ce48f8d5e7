"""From designed shapes to stopes: the cells that each takes, and what it hauls."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from stopeplan.blockmodel import BlockModel, Grid
from stopeplan.blockmodel.shapes import Shapes
from stopeplan.economics import BlockValues
from stopeplan.layout.cells import share_before, snapped, touched
from stopeplan.solvers.problem import Floats
from stopeplan.v1.parameters_pb2 import LayoutParameters
from stopeplan.v1.plan_pb2 import Stope


def overbreak_of(parameters: LayoutParameters) -> Floats:
    """Metres [axis, low or high side]."""
    walls = parameters.overbreak
    return np.array([[walls.x_min, walls.x_max], [walls.y_min, walls.y_max], [0, 0]])


def mined_shares(stopes: Sequence[Stope], grid: Grid, parameters: LayoutParameters) -> sparse.csr_array:
    """[stope, cell]: the share of each cell that each stope hauls, with overbreak and after mining recovery.

    So a stope's value on any grades is its row times `value.ravel()`, less `stope_cost`.
    """
    return _shares(Shapes.of(stopes), grid, overbreak_of(parameters)) * (parameters.mining_recovery or 1.0)


def measured(
    shapes: Sequence[Stope], model: BlockModel, values: BlockValues, parameters: LayoutParameters
) -> list[Stope]:
    """Stopes of these shapes, numbered from the lowest floor up, then along x and y."""
    stopes = [_shape_of(stope) for stope in in_order(shapes)]
    level = np.unique([stope.z_min for stope in stopes], return_inverse=True)[1] + 1
    mined = mined_shares(stopes, model.grid, parameters)

    def total(cells: Floats) -> Floats:
        return np.asarray(mined @ cells.ravel())

    tonnes = total(values.tonnes)
    content = {name: total(cells) for name, cells in values.content.items()}
    figures = {
        "level": level,
        "tonnes": tonnes,
        "value": total(values.value) - parameters.stope_cost,
        "milled_tonnes": total(values.milled_tonnes),
        "absent_share": _mean(total(model.absent_share()), total(np.ones(model.grid.shape))),
    }
    by_metal = {
        "grades": {name: _mean(metal, tonnes) for name, metal in content.items()},
        "revenues": {name: total(cells) for name, cells in values.revenue.items()},
        "recoveries": {
            name: _mean(total(cells), content[name]) for name, cells in values.recoverable.items()
        },
    }
    if overbreak_of(parameters).any() or parameters.mining_recovery < 1:
        planned = _shares(Shapes.of(stopes), model.grid, np.zeros((3, 2)))
        figures["planned_tonnes"] = planned_tonnes = planned @ values.tonnes.ravel()
        by_metal["planned_grades"] = {
            name: _mean(planned @ cells.ravel(), planned_tonnes) for name, cells in values.content.items()
        }
    for row, stope in enumerate(stopes):
        stope.stope_id = f"S{row + 1:0{len(str(len(stopes)))}}"
        for field, column in figures.items():
            setattr(stope, field, column[row].item())
        for field, columns in by_metal.items():
            getattr(stope, field).update({name: column[row].item() for name, column in columns.items()})
    return stopes


def in_order(stopes: Sequence[Stope]) -> list[Stope]:
    return sorted(stopes, key=lambda stope: (stope.z_min, stope.x_min, stope.y_min))


def _shape_of(stope: Stope) -> Stope:
    given = {field.name: value for field, value in stope.ListFields()}
    return Stope(**{name: given[name] for name in given if name.endswith(("_min", "_max", "strike"))})


def _mean(amount: Floats, weight: Floats) -> Floats:
    return amount / np.where(weight != 0, weight, np.inf)


def _shares(shapes: Shapes, grid: Grid, overbreak: Floats) -> sparse.csr_array:
    origin, block = np.array(grid.origin), np.array(grid.block_size)
    outward = overbreak * [-1, 1]
    # Sides [stope, axis, low or high, at the floor or at the roof], in cells.
    heights = np.stack([shapes.low[:, 2:], shapes.high[:, 2:]], axis=2)[..., None].repeat(2, axis=3)
    sides = np.concatenate([shapes.walls, heights], axis=1) + (outward - origin[:, None])[..., None]
    sides = snapped(sides / block[:, None, None])
    first, last = (
        end.clip(0, grid.shape).astype(np.intp)
        for end in touched(sides.min(axis=(2, 3)), sides.max(axis=(2, 3)))
    )
    counts = (last - first).prod(axis=1)
    stope = np.repeat(np.arange(len(shapes)), counts)
    place = np.arange(len(stope)) - (np.cumsum(counts) - counts)[stope]
    cell = np.empty((3, len(stope)), np.intp)
    for axis in (2, 1, 0):
        place, offset = np.divmod(place, (last - first)[stope, axis])
        cell[axis] = first[stope, axis] + offset

    floor, roof = sides[stope, 2, :, 0].T
    bottom, top = np.maximum(floor, cell[2]), np.minimum(roof, cell[2] + 1)
    share = top - bottom
    for axis in range(2):
        at_floor, at_roof = (sides[stope, axis] - cell[axis, :, None, None]).T
        walls = (at_floor + (at_roof - at_floor) * (z - floor) / (roof - floor) for z in (bottom, top))
        low, high = share_before(*walls)
        share *= high - low
    taken = share > 0
    flat = np.ravel_multi_index(tuple(cell[:, taken]), grid.shape)
    return sparse.csr_array((share[taken], (stope[taken], flat)), shape=(len(shapes), grid.cells))
