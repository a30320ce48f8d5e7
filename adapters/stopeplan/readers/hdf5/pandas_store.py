"""pandas' HDFStore, in its fixed and table layouts. Both hold pickles, and none is ever loaded."""

import pickletools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel.columns import Column, listed
from stopeplan.readers.cells import from_array
from stopeplan.readers.hdf5.store import Store, text
from stopeplan.readers.table import Table

Found = dict[str, NDArray[Any] | None]


def frames(store: Store) -> dict[str, Any]:
    kinds = ("frame", "frame_table")
    return {path: node for path, node in store.nodes.items() if text(node.attrs.get("pandas_type")) in kinds}


def read(frames: dict[str, Any], store: Store) -> Table:
    reading = store.reading
    group = frames[reading.choose("object", list(frames), "DataFrame")]
    found = _table(group, store) if "table" in group else _fixed(group, store)
    columns: list[tuple[str, Column]] = []
    unread = []
    for name, values in found.items():
        column = None if values is None else from_array(values)
        if column is None:
            unread.append(name)
        else:
            columns.append((name, column))
    if unread:
        reading.note(
            f"Left out {listed(unread)}: pandas stores them as pickles or categories, which are not read"
        )
    if len({len(column) for _, column in columns}) > 1:
        raise ValueError("its columns differ in length")
    return Table.of("pandas", columns)


def _fixed(group: Any, store: Store) -> Found:
    reading = store.reading
    if "axis0" not in group:
        raise reading.bad("has columns with names on several levels; flatten them")
    found: Found = {}
    # A named index holds data, often the coordinates.
    for level in range(int(group.attrs.get("axis1_nlevels", 0))):
        values = group[f"axis1_level{level}"]
        reading.limits.check("rows", group[f"axis1_label{level}"].size, reading.file_name)
        if (name := _index_name(values)) and not _pickled(values):
            codes = store.load(group[f"axis1_label{level}"])
            found[name] = store.load(values)[codes]
            if (codes < 0).any():
                found[name] = np.where(codes < 0, np.nan, store.load(values).astype(float)[codes])
    if "axis1" in group and (name := _index_name(group["axis1"])) and not _pickled(group["axis1"]):
        reading.limits.check("rows", group["axis1"].size, reading.file_name)
        found[name] = store.load(group["axis1"])
    if _pickled(group["axis0"]):
        raise reading.bad("has column names that pandas pickled; make them all text")
    reading.limits.check_table(0, group["axis0"].size, reading.file_name)
    order = [text(name) for name in store.load(group["axis0"])]
    found |= dict.fromkeys(order)
    for block in range(int(group.attrs["nblocks"])):
        values = group[f"block{block}_values"]
        if "shape" in values.attrs:
            raise reading.bad("has no blocks, only names")
        if not _pickled(values):
            transposed = bool(values.attrs.get("transposed", True))
            reading.limits.check_table(values.shape[0 if transposed else -1], len(order), reading.file_name)
            names = [text(name) for name in store.load(group[f"block{block}_items"])]
            array = store.load(values)
            found |= dict(zip(names, np.atleast_2d(array.T if transposed else array), strict=True))
    return found


def _table(group: Any, store: Store) -> Found:
    dataset, reading = group["table"], store.reading
    fields = {field: _literals(dataset.attrs.get(f"{field}_kind")) for field in dataset.dtype.names[1:]}
    reading.limits.check_table(dataset.size, sum(map(len, fields.values())), reading.file_name)
    rows = store.load(dataset)
    found: Found = {}
    # The index's name follows the word `index_name` in the frame's pickled notes.
    notes = _literals(group.attrs.get("info"))
    if "index_name" in notes[:-1] and (name := notes[notes.index("index_name") + 1]) != "None":
        found[name] = rows[dataset.dtype.names[0]]
    blocks: Found = {}
    for field, names in fields.items():
        categorical = "category" in text(dataset.attrs.get(f"{field}_meta"))
        for name, values in zip(names or [field], rows[field].reshape(len(rows), -1).T, strict=True):
            blocks[name] = None if categorical else values
    order = [name for name in _literals(group.attrs.get("non_index_axes"))[1:] if name in blocks]
    return found | dict.fromkeys(order) | blocks


def _pickled(dataset: Any) -> bool:
    return "PSEUDOATOM" in dataset.attrs or bool(dataset.dtype.hasobject)


def _index_name(dataset: Any) -> str:
    """pandas pickles None as `N.`"""
    name = text(dataset.attrs.get("name"))
    return "" if name == "N." else name


def _literals(attribute: object) -> list[str]:
    """The strings, whole numbers and Nones that a pickle spells out. Its opcodes are listed, never run."""
    if not isinstance(attribute, bytes):
        return []
    words = ("UNICODE", "STRING", "BININT", "INT", "NONE")
    return [
        str(value)
        for opcode, value, _ in pickletools.genops(bytes(attribute))
        if any(word in opcode.name for word in words)
    ]
