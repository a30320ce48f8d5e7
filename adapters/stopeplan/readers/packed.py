"""Rows that a caller sends as arrays."""

import hashlib
from collections.abc import Iterable

import numpy as np

from stopeplan.blockmodel.columns import listed
from stopeplan.blockmodel.grid import Floats
from stopeplan.readers.table import Reading, Table
from stopeplan.v1.block_model_pb2 import PackedRows


def read(chunks: Iterable[PackedRows], reading: Reading) -> tuple[Table, str]:
    """The table, and a SHA-256 of its names and numbers that does not depend on how they were chunked."""
    parts: dict[str, list[Floats]] = {}
    rows = 0
    for number, chunk in enumerate(chunks, 1):
        names = [column.name for column in chunk.columns]
        if not names:
            continue
        if len(set(names)) < len(names):
            raise reading.bad(f"message {number} names a column twice: {listed(names)}")
        if parts and set(names) != set(parts):
            raise reading.bad(f"message {number} has the columns {listed(names)}, not {listed(list(parts))}")
        count = len(chunk.columns[0].values)
        rows += count
        reading.limits.check_table(rows, len(names), reading.file_name)
        for column in chunk.columns:
            if len(column.values) != count:
                problem = (
                    f"has {len(column.values):,} values in message {number}, where '{names[0]}' has {count:,}"
                )
                raise reading.bad(problem, column=column.name)
            parts.setdefault(column.name, []).append(np.array(column.values, float))
    if not rows:
        raise reading.bad("is empty")
    columns = [(name, np.concatenate(parts.pop(name))) for name in list(parts)]
    digest = hashlib.sha256()
    for name, values in columns:
        digest.update(name.encode() + b"\0")
        digest.update(values.astype("<f8", copy=False).data)
    return Table.of("rows", columns), digest.hexdigest()
