"""Simulated realisations, however a file stacks them, as the columns `au_1` to `au_n`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel.columns import Column, Text, listed
from stopeplan.readers import roles
from stopeplan.readers.table import Reading, T, Table


def numbered(name: str, layers: Sequence[T]) -> list[tuple[str, T]]:
    return [(f"{name}_{number}", layer) for number, layer in enumerate(layers, 1)]


def announce(where: str, names: Sequence[str], count: int, key: str, reading: Reading) -> None:
    columns = listed([f"{name}_1 to {name}_{count}" if count > 1 else f"{name}_1" for name in names], 4)
    reading.note(
        f"{where} taken for {count:,} realisation{'s' * (count > 1)}, read as columns {columns}", key
    )


def unstack(table: Table, rows: NDArray[np.intp], key: str, reading: Reading) -> Table:
    """`rows` is [realisation, block]. A column that is the same in all, such as density, stays one column."""
    for name, column in table.columns.items():
        if isinstance(column, Text) and column.fault:
            raise column.refusal(reading.file_name, name, table.lines)
    varied = [name for name, column in table.columns.items() if not _same_in_all(column, rows)]
    asked = reading.options.columns.values()
    varied = varied or [name for name in table.columns if not roles.role_of(name) and name not in asked]
    width = len(table.columns) + len(varied) * (len(rows) - 1)
    reading.limits.check_table(rows.shape[1], width, reading.file_name)
    columns: list[tuple[str, Column]] = []
    for name, column in table.columns.items():
        columns += (
            numbered(name, _layers(column, rows))
            if name in varied
            else [(name, _layers(column, rows[:1])[0])]
        )
    announce("The file's repeats are", varied, len(rows), key, reading)
    unstacked = Table.of(table.format, columns, table.header)
    unstacked.lines = table.lines[rows[0]]
    return unstacked


def unstack_repeats(table: Table, role: dict[str, str], reading: Reading) -> Table:
    """For a table that lists the same blocks again and again. Any other is returned as it is."""
    numbering = role.pop("realisation", None)
    if numbering is None and (reading.options.dialect != "gslib" or table.header.geometry is not None):
        return table
    points = [table.numbers(role[one], reading) for one in roles.placing(role)]
    count = int(np.logical_and.reduce([along == along[0] for along in points]).sum())
    named = "realisation" in reading.asked.columns
    if count < 2 and not named:
        reading.options.columns.pop("realisation", None)
        return table
    rows = None
    if count and len(table.lines) % count == 0:
        rows = np.arange(len(table.lines)).reshape(count, -1)
        if numbering:
            column = table.columns[numbering]
            numbers = column.codes if isinstance(column, Text) else column
            # Each realisation may list the blocks in an order of its own.
            rows = np.lexsort((*points[::-1], numbers)).reshape(count, -1)
            if (numbers[rows] != numbers[rows[:, :1]]).any() or (np.diff(numbers[rows[:, 0]]) == 0).any():
                rows = None
    if rows is None or not all(_same_in_all(along, rows) for along in points):
        if numbering is None:
            return table
        problem = "does not list every block once for each realisation; it has duplicates, or is cut off"
        raise reading.needs("columns.realisation", problem, column=numbering)
    if numbering:
        del table.columns[numbering]
    unstacked = unstack(table, rows[:, np.argsort(rows[0])], "columns.realisation", reading)
    for one, name in role.items():
        if name not in unstacked.columns:
            problem = "differs between realisations, and only grades may; give it one value for each block"
            raise reading.needs(f"columns.{one}", problem, column=name)
    return unstacked


def _layers(column: Column, rows: NDArray[np.intp]) -> list[Column]:
    if not isinstance(column, Text):
        return list(column[rows])
    return [Text(column.codes[own], column.labels) for own in rows]


def _same_in_all(column: Column, rows: NDArray[np.intp]) -> bool:
    values = column.codes if isinstance(column, Text) else column
    first = values[rows[0]]
    return all(np.array_equal(values[own], first, equal_nan=True) for own in rows[1:])
