"""A block model's stored form: a NumPy archive of plain arrays, with a JSON index. Nothing is pickled."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stopeplan.api.errors import PreconditionError
from stopeplan.blockmodel.columns import Column, Text
from stopeplan.blockmodel.placement import Placement
from stopeplan.v1 import block_model_pb2 as pb

if TYPE_CHECKING:
    from stopeplan.blockmodel.model import BlockModel

VERSION = 1
_ROW_ARRAYS = ("row_tonnes", "lines", "fraction")
_PLACEMENT_ARRAYS = tuple(field.name for field in fields(Placement))


def save(file: IO[bytes], model: BlockModel) -> None:
    arrays = {name: getattr(model, name) for name in _ROW_ARRAYS}
    arrays |= {name: getattr(model.placement, name) for name in _PLACEMENT_ARRAYS}
    entries: list[dict[str, Any]] = []
    for number, (name, column) in enumerate(model.columns.items()):
        if isinstance(column, Text):
            entries.append({"name": name, "labels": list(column.labels), "fault": column.fault})
            arrays[f"column{number}"] = column.codes
        else:
            entries.append({"name": name})
            arrays[f"column{number}"] = column
    index = {"version": VERSION, "columns": entries, "missing_codes": model.missing_codes}
    stored: dict[str, Any] = {name: _narrow(array) for name, array in arrays.items() if array is not None}
    stored["index"] = np.frombuffer(json.dumps(index).encode(), np.uint8)
    stored["info"] = np.frombuffer(model.info.SerializeToString(), np.uint8)
    np.savez(file, allow_pickle=False, **stored)


def load(file: IO[bytes]) -> dict[str, Any]:
    """The fields of the BlockModel that was saved."""
    with np.load(file, allow_pickle=False) as archive:
        index = json.loads(archive["index"].tobytes())
        if index["version"] > VERSION:
            raise PreconditionError("This block model was stored by a later stopeplan; upload it again.")

        def wide(name: str) -> Any:
            if name not in archive:
                return None
            array = archive[name]
            return array.astype(np.float64 if array.dtype.kind == "f" else np.intp, copy=False)

        columns: dict[str, Column] = {}
        for number, entry in enumerate(index["columns"]):
            if "labels" in entry:
                fault = tuple(entry["fault"]) if entry["fault"] else None
                columns[entry["name"]] = Text(archive[f"column{number}"], entry["labels"], fault)
            else:
                columns[entry["name"]] = wide(f"column{number}")
        return {
            "info": pb.BlockModel.FromString(archive["info"].tobytes()),
            "columns": columns,
            "placement": Placement(**{name: wide(name) for name in _PLACEMENT_ARRAYS}),
            "missing_codes": index["missing_codes"],
            **{name: wide(name) for name in _ROW_ARRAYS},
        }


def _narrow(array: NDArray[Any]) -> NDArray[Any]:
    """In four bytes a number where that loses nothing, as with most coordinates and indices."""
    with np.errstate(over="ignore"):
        narrow = array.astype(np.float32 if array.dtype.kind == "f" else np.int32)
    return narrow if np.array_equal(narrow, array, equal_nan=True) else array
