"""From block values to candidate boxes, and from the chosen ones to stopes."""

import numpy as np

from stopeplan.api.errors import bad_parameter
from stopeplan.blockmodel import BlockModel, Grid
from stopeplan.economics import BlockValues
from stopeplan.layout.candidates import Candidates, box_sums
from stopeplan.solvers.problem import Floats, Ints
from stopeplan.v1.parameters_pb2 import LayoutParameters
from stopeplan.v1.plan_pb2 import Stope


class Boxes:
    """Every position of the stope box that has positive value and enters no closed cell."""

    def __init__(self, model: BlockModel, values: BlockValues, parameters: LayoutParameters) -> None:
        self._grid, self._values, self._absent = model.grid, values, model.absent_share()
        size = _size_in_cells(parameters, model.grid)
        value = box_sums(values.value, size)
        # Running sums leave a box of worthless rock a hair off zero.
        pays = value > 1e-12 * np.abs(values.value).max() * max(model.grid.shape) * size.prod()
        if (closed := model.closed()).any():
            pays &= box_sums(closed, size) < 0.5
        count = int(pays.sum())
        self.candidates = Candidates(
            np.argwhere(pays), np.zeros(count, np.intp), value[pays], np.arange(count), size[None]
        )

    def stopes(self, chosen: Candidates) -> list[Stope]:
        """From the lowest floor up, then along x and y."""
        chosen = chosen[np.lexsort(chosen.corner.T[[1, 0, 2]])]
        steps = np.indices(tuple(chosen.sizes[0])).reshape(3, 1, -1)
        cells = tuple(chosen.corner.T[:, :, None] + steps)

        def total(array: Floats) -> list[float]:
            sums: list[float] = array[cells].sum(axis=1).tolist()
            return sums

        grid, values = self._grid, self._values
        low, high = ((grid.origin + side * np.array(grid.block_size)).tolist() for side in (chosen.corner, chosen.end))
        level = np.unique(chosen.corner[:, 2], return_inverse=True)[1] + 1
        tonnes, value, milled, absent = map(total, (values.tonnes, values.value, values.milled_tonnes, self._absent))
        content = {name: total(array) for name, array in values.content.items()}
        return [
            Stope(
                stope_id=f"S{s + 1:0{len(str(len(chosen)))}}",
                level=int(level[s]),
                x_min=low[s][0],
                x_max=high[s][0],
                y_min=low[s][1],
                y_max=high[s][1],
                z_min=low[s][2],
                z_max=high[s][2],
                tonnes=tonnes[s],
                grades={name: metal[s] / tonnes[s] if tonnes[s] else 0.0 for name, metal in content.items()},
                value=value[s],
                milled_tonnes=milled[s],
                absent_share=absent[s] / steps.shape[2],
            )
            for s in range(len(chosen))
        ]

    def matching(self, stopes: list[Stope]) -> Candidates:
        """The candidates that stand where these stopes do."""
        if not stopes or not len(self.candidates):
            return self.candidates[np.empty(0, np.intp)]
        low = np.array([[stope.x_min, stope.y_min, stope.z_min] for stope in stopes])
        corner = np.rint((low - self._grid.origin) / self._grid.block_size).astype(np.intp)
        wanted, places = (
            np.ravel_multi_index(tuple(c.T), self._grid.shape, mode="clip") for c in (corner, self.candidates.corner)
        )
        return self.candidates.greedy(np.flatnonzero(np.isin(places, wanted)))


def _size_in_cells(parameters: LayoutParameters, grid: Grid) -> Ints:
    cells = np.array(parameters.stope_size) / grid.block_size
    for axis, metres, block, count, most in zip("xyz", parameters.stope_size, grid.block_size, cells, grid.shape, strict=True):
        if count > most + 1e-3:
            problem = f"exceeds the model along {axis}: {metres:g} m against {most * block:g} m; model.margin adds waste round it"
        elif abs(count - round(count)) > 1e-3 or round(count) < 1:
            problem = f"is no multiple of the block size along {axis}: {metres:g} m against blocks of {block:g} m"
        else:
            continue
        raise bad_parameter("layout.stope_size", problem)
    return np.rint(cells).astype(np.intp)
