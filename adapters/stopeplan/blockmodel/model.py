"""The block model: a file's rows, regularised onto the grid a column at a time, on demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stopeplan.api.errors import InputError, bad_file
from stopeplan.api.parameters import resolve
from stopeplan.blockmodel import storage
from stopeplan.blockmodel.columns import HUGE, Column, Text, chosen, is_missing, listed
from stopeplan.blockmodel.grid import Floats, Grid, triple
from stopeplan.blockmodel.placement import Placement
from stopeplan.v1 import block_model_pb2 as pb

if TYPE_CHECKING:
    import pandas as pd

# A share of a cell this small is rounding in the file's sizes, not absent rock.
_SLIVER = 1e-5


@dataclass(eq=False, repr=False)
class BlockModel:
    """Methods return arrays over the grid, [x, y, z]. Fields other than `info` run over the file's rows."""

    info: pb.BlockModel
    columns: Mapping[str, Column]
    placement: Placement
    row_tonnes: Floats
    # Where each row stands in the file, for errors.
    lines: NDArray[np.integer]
    # The share of each row's volume that it describes; None for all of it.
    fraction: Floats | None = None
    # By column, the numbers that stand for no grade.
    missing_codes: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @cached_property
    def grid(self) -> Grid:
        return Grid.from_info(self.info)

    def tonnes(self) -> Floats:
        """Waste fill included."""
        return self.placement.spread(self.row_tonnes, self.grid) + self.absent_tonnes()

    def content(self, column: str) -> Floats:
        """The sum of tonnes times grade, a missing grade being zero."""
        return self.placement.spread(self.row_tonnes * self.row_grades(column), self.grid)

    def total(self, column: str) -> Floats:
        """An amount a block, such as its value, shared by volume. No guessed missing-value code applies."""
        name, values = self._numbers(column, "economics.value_column")
        asked = self.info.options.missing_by_column
        unknown = ~(np.abs(values) < HUGE)
        if name in asked:
            unknown |= is_missing(values, [asked[name]])
        if unknown.any():
            problem = f"has no value ({unknown.sum():,} in all); give every block one, waste included"
            raise bad_file(self.info.file_name, problem, row=int(self.lines[unknown.argmax()]), column=name)
        return self.placement.spread(values, self.grid)

    def absent_share(self) -> Floats:
        """The share of each cell's volume that the file leaves out, or puts outside its ore fraction."""
        share = 1 - self.placement.filled(self.grid, self.fraction)
        share[share < _SLIVER] = 0
        return share

    def absent_tonnes(self) -> Floats:
        """The waste that fills the absent share."""
        return self.absent_share() * (self.grid.cell_volume * self.info.options.waste_density)

    def closed(self) -> NDArray[np.bool_]:
        """Cells that no stope may enter."""
        if self.info.options.absent != pb.ABSENT_FORBIDDEN:
            return np.zeros(self.grid.shape, bool)
        return self.absent_share() > 0.5 + _SLIVER

    def column(self, name: str, key: str) -> str:
        """The file's spelling of a numeric column, which the study key `key` asks for."""
        return self._numbers(name, key)[0]

    def row_grades(self, column: str) -> Floats:
        """A grade for each row, a missing one being zero."""
        name, values = self._numbers(column, "economics.metals")
        return np.where(is_missing(values, self.missing_codes.get(name, ())), 0.0, values)

    def rows(self) -> pd.DataFrame:
        """The input's rows and columns, in its order and its units. Whole numbers come as integers."""
        import pandas as pd

        def series(column: Column) -> Any:
            if isinstance(column, Text):
                return pd.array(column.labels, dtype="string").take(column.codes, allow_fill=True)
            whole = (np.abs(column) < 2**53).all() and (column == np.rint(column)).all()
            return column.astype(np.int64) if whole else column

        return pd.DataFrame({name: series(column) for name, column in self.columns.items()})

    def row_boxes(self) -> tuple[Floats, Floats]:
        """Each row's lowest and highest corner [row, axis], in metres along the model's axes."""
        return self.placement.boxes(self.grid)

    def save(self, file: IO[bytes]) -> None:
        storage.save(file, self)

    @staticmethod
    def load(file: IO[bytes]) -> BlockModel:
        return BlockModel(**storage.load(file))

    @staticmethod
    def from_arrays(
        grades: Mapping[str, ArrayLike],
        block_size: Sequence[float] = (10, 10, 10),
        density: ArrayLike = 2.7,
        origin: Sequence[float] = (0, 0, 0),
    ) -> BlockModel:
        """A full model from arrays [x, y, z] of one shape. Its rows begin with their centroids."""
        arrays = {name: np.asarray(array, float) for name, array in grades.items()}
        nx, ny, nz = np.broadcast_shapes(np.shape(density), *(array.shape for array in arrays.values()))
        grid = Grid(triple(origin), triple(block_size), (nx, ny, nz))
        placement = Placement(np.arange(grid.cells))
        low, high = placement.boxes(grid)
        columns: dict[str, Column] = dict(zip("xyz", (low + high).T / 2, strict=True))
        for name, array in {**arrays, "density": np.asarray(density, float)}.items():
            columns[name] = np.broadcast_to(array, grid.shape).flatten()
        tonnes = np.broadcast_to(np.asarray(density, float), grid.shape).ravel() * grid.cell_volume

        options = pb.ReadOptions(block_size=grid.block_size, waste_density=np.median(np.asarray(density)))
        info = pb.BlockModel(file_name="arrays", options=resolve(options, "model"))
        grid.describe(info)
        model = BlockModel(info, columns, placement, tonnes, np.arange(1, grid.cells + 1))
        model.summarise(list(arrays))
        return model

    def summarise(self, grade_columns: Sequence[str]) -> None:
        """Enters the rows' count, tonnes and mean grades in `info`."""
        self.info.blocks, self.info.tonnes = len(self.row_tonnes), float(self.row_tonnes.sum())
        for name in grade_columns:
            content = float(np.einsum("i,i", self.row_tonnes, self.row_grades(name)))
            self.info.grades[name] = content / self.info.tonnes if self.info.tonnes else 0.0

    def _numbers(self, wanted: str, key: str) -> tuple[str, Floats]:
        file = self.info.file_name
        name = chosen(wanted, list(self.columns))
        if name is None:
            numeric = [other for other, column in self.columns.items() if not isinstance(column, Text)]
            message = f"{key}: {file} has no column '{wanted}'; its numeric columns are {listed(numeric, 40)}"
            raise InputError(message, "BAD_PARAMETER", field=key, file=file, column=wanted)
        column = self.columns[name]
        if isinstance(column, Text):
            raise column.refusal(file, name, self.lines)
        return name, column
