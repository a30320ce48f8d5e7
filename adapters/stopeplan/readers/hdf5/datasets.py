"""Plain HDF5 and MATLAB v7.3: a dataset a column, a compound table, a matrix, or 3-D arrays."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel.columns import Column, Text, listed
from stopeplan.blockmodel.grid import Floats, triple
from stopeplan.readers import grids, roles
from stopeplan.readers.cells import from_array
from stopeplan.readers.hdf5.store import Store, datasets, text
from stopeplan.readers.table import Header, Table, by

Shape = tuple[int, ...]

_FACTS = {
    "origin": ("origin", "corner", "minimumcorner"),
    "block_size": ("blocksize", "cellsize", "spacing", "voxelsize", "blockdimensions"),
    "rotation": ("rotation", "azimuth"),
    "axis_order": ("axisorder", "axes"),
    "length_unit": ("lengthunit", "units", "unit"),
}
_FACT_OF = {name: fact for fact, names in _FACTS.items() for name in names}


@dataclass(frozen=True)
class _Source:
    store: Store
    matlab: bool

    def shape(self, dataset: Any) -> Shape:
        """As its writer sees it: MATLAB's dimensions are stored reversed, and its vectors are matrices."""
        shape: Shape = dataset.shape[::-1] if self.matlab else dataset.shape
        return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape

    def members(self, group: Any) -> dict[str, Any]:
        """The datasets that could be columns."""
        return {
            name: node
            for name, node in datasets(group).items()
            if not node.dtype.names
            and node.shape
            and roles.bare(name)[0] not in _FACT_OF
            and not _is_matlab_other(node)
        }

    def array(self, dataset: Any) -> NDArray[Any]:
        array = self.store.load(dataset)
        return (array.T if self.matlab else array).reshape(self.shape(dataset))

    def column(self, dataset: Any) -> Column | None:
        """With netCDF's fill value, scale and offset applied."""
        column = from_array(self.array(dataset).ravel())
        if column is None or isinstance(column, Text):
            return column
        stated = {
            key: np.ravel(dataset.attrs[key])[0]
            for key in ("_FillValue", "missing_value", "scale_factor", "add_offset")
            if key in dataset.attrs
        }
        if not stated:
            return column
        absent = np.isin(column, [float(stated.get(key, np.nan)) for key in ("_FillValue", "missing_value")])
        return np.where(
            absent, np.nan, column * float(stated.get("scale_factor", 1)) + float(stated.get("add_offset", 0))
        )


def read(store: Store, matlab: bool) -> Table:
    source, reading = _Source(store, matlab), store.reading
    found = _candidates(source)
    if not found and any(text(node.attrs.get("MATLAB_class")) == "table" for node in store.nodes.values()):
        raise reading.bad(
            "holds a MATLAB table, which only MATLAB can read; save table2struct(t, ToScalar=true)"
        )
    node = found[reading.choose("object", list(found), "table of blocks or set of 3-D arrays")]
    header = _header(node, source)
    format = "matlab" if matlab else "hdf5"
    if isinstance(node, h5py.Dataset):
        return Table.of(format, _one_dataset(node, source), header)

    members = source.members(node)
    shapes = Counter(
        source.shape(member) for member in members.values() if len(source.shape(member)) in (1, 3)
    )
    shape = max(shapes, key=lambda shape: (len(shape), shapes[shape], shape))
    reading.limits.check_table(math.prod(shape), shapes[shape], reading.file_name)
    vectors = _coordinate_vectors(members, source) if len(shape) == 3 else {}
    columns, unread = [], []
    for name, member in members.items():
        if source.shape(member) == shape and (column := source.column(member)) is not None:
            columns.append((name, column))
            header.units[name] = text(member.attrs.get("units"))
        elif name not in vectors.values():
            if roles.role_of(name) or name in reading.options.columns.values():
                raise reading.bad(
                    f"has {by(source.shape(member))} values where the others have {by(shape)}", column=name
                )
            unread.append(name)
    if unread:
        reading.note(f"Left out {listed(unread)}, which do not hold one number or text for each block")
    named = {roles.role_of(name) for name, _ in columns}
    if len(shape) == 1 or named >= set(roles.XYZ):
        return Table.of(format, columns, header)
    return _arrays(
        format, shape, columns, {axis: members[name] for axis, name in vectors.items()}, node, header, source
    )


def _is_matlab_other(dataset: Any) -> bool:
    """Text, cells and objects, some of which look like arrays of integers."""
    return text(dataset.attrs.get("MATLAB_class")) in ("char", "cell") or any(
        key in dataset.attrs for key in ("MATLAB_object_decode", "MATLAB_empty")
    )


def _candidates(source: _Source) -> dict[str, Any]:
    """Those that say where their blocks are, if there are any; else all that could be a table."""
    asked = source.store.reading.options
    found: dict[str, Any] = {}
    placed = []
    for path, node in source.store.nodes.items():
        if path.startswith("#") or isinstance(node, h5py.Datatype):
            continue
        if isinstance(node, h5py.Group):
            shapes = {name: source.shape(member) for name, member in source.members(node).items()}
            solid = any(len(shape) == 3 for shape in shapes.values())
            names = [name for name, shape in shapes.items() if len(shape) == 1]
        elif node.shape and (
            node.dtype.names or (len(source.shape(node)) == 2 and not _is_matlab_other(node))
        ):
            solid, names = False, list(node.dtype.names or _matrix_names(node, source))
        else:
            continue
        if solid or len(names) >= 3:
            found[path or "/"] = node
            if solid or roles.header_score(names, asked.columns) >= 3:
                placed.append(path or "/")
    return found if asked.object or not placed else {path: found[path] for path in placed}


def _matrix_names(dataset: Any, source: _Source) -> list[str]:
    for key in ("columns", "column_names", "names", "fields"):
        if key in dataset.attrs:
            names = [text(name) for name in np.ravel(dataset.attrs[key])]
            names = names[0].split(",") if len(names) == 1 else names
            if len(names) in dataset.shape:
                return names
    return [""] * min(*source.shape(dataset), 10_000)


def _one_dataset(dataset: Any, source: _Source) -> list[tuple[str, Column]]:
    """A compound table or a matrix."""
    reading = source.store.reading
    if names := dataset.dtype.names:
        reading.limits.check_table(dataset.size, len(names), reading.file_name)
        rows = source.store.load(dataset).ravel()
        arrays = [rows[name] for name in names]
    else:
        names = _matrix_names(dataset, source)
        reading.limits.check_table(dataset.size // len(names), len(names), reading.file_name)
        matrix = source.array(dataset)
        arrays = list(matrix.T if matrix.shape[1] == len(names) else matrix)
        if not any(names):
            reading.settle("header_row", 0)
    columns = [
        (name, from_array(array) if array.ndim == 1 else None)
        for name, array in zip(names, arrays, strict=True)
    ]
    if unread := [name for name, column in columns if column is None]:
        reading.note(f"Left out {listed(unread)}, which do not hold one number or text for each block")
    return [(name, column) for name, column in columns if column is not None]


def _facts(node: Any, source: _Source) -> dict[str, NDArray[Any]]:
    """Attributes and small datasets, of the node or else of what holds it."""
    facts = {}
    for holder in (source.store.file, node.parent, node):
        small = datasets(holder) if isinstance(holder, h5py.Group) else {}
        for name in (*small, *holder.attrs):
            fact = _FACT_OF.get(roles.bare(str(name))[0])
            if fact and (name not in small or small[name].size < 50):
                value = np.ravel(source.store.load(small[name]) if name in small else holder.attrs[name])
                is_characters = name in small and text(small[name].attrs.get("MATLAB_class")) == "char"
                facts[fact] = np.array(["".join(map(chr, value))]) if is_characters else value
    return facts


def _header(node: Any, source: _Source) -> Header:
    facts = _facts(node, source)
    numbers = {fact: value.astype(float) for fact, value in facts.items() if value.dtype.kind in "iuf"}
    header = Header(length_unit=text(facts.get("length_unit")))
    if len(numbers.get("origin", ())) == 3:
        header.origin = triple(numbers["origin"])
    if len(numbers.get("block_size", ())) in (1, 3):
        header.block_size = header.cell_size = triple(np.broadcast_to(numbers["block_size"], 3))
    if len(numbers.get("rotation", ())) == 1:
        header.rotation = float(numbers["rotation"][0])
    return header


def _coordinate_vectors(members: dict[str, Any], source: _Source) -> dict[str, str]:
    asked = {name: role for role, name in source.store.reading.options.columns.items()}
    vectors = {
        asked.get(name) or roles.role_of(name): name
        for name, node in members.items()
        if len(source.shape(node)) == 1
    }
    return {axis: vectors[axis] for axis in roles.XYZ} if set(vectors) >= set(roles.XYZ) else {}


def _arrays(
    format: str,
    shape: Shape,
    columns: grids.Columns,
    vectors: dict[str, Any],
    group: Any,
    header: Header,
    source: _Source,
) -> Table:
    reading = source.store.reading
    order = reading.options.axis_order or _axis_order(shape, vectors, group, source)
    reading.options.axis_order = order
    counts = [shape[order.index(axis)] for axis in "xyz"]
    if not vectors:
        if header.origin and not reading.given("origin"):
            reading.note("The file's origin is taken for the outer corner of its first block", "origin")
        return grids.indexed(format, counts, order, columns, header, reading)
    lengths = [vector.size for vector in vectors.values()]
    if lengths not in (counts, [count + 1 for count in counts]):
        problem = f"has arrays of {by(shape)} and coordinates of {by(lengths)}, which do not match in the order {order}"
        raise reading.needs("axis_order", problem)
    along: list[Floats] = [source.array(vector).astype(float) for vector in vectors.values()]
    header.length_unit = header.length_unit or text(vectors["x"].attrs.get("units"))
    for axis in roles.XYZ:
        reading.options.columns.pop(axis, None)
    if lengths == counts:
        return Table.of(format, [*zip(roles.XYZ, grids.spread(along, order), strict=True), *columns], header)
    # One more than there are cells: their edges.
    header.origin = header.origin or triple([edges[0] for edges in along])
    edges = [edges - start for edges, start in zip(along, header.origin, strict=True)]
    return grids.tensor(format, edges, order, columns, header, reading)


def _axis_order(shape: Shape, vectors: dict[str, Any], group: Any, source: _Source) -> str:
    """From an attribute, the dimensions' labels or scales, or the lengths of the coordinates; else xyz."""
    array = next(member for member in source.members(group).values() if source.shape(member) == shape)
    stated = [_facts(node, source).get("axis_order", ()) for node in (array, group)]
    orders = [
        "".join(letter for letter in "".join(map(text, letters)).lower() if letter.isalpha())
        for letters in stated
    ]
    names = [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in array.dims]
    orders.append("".join(roles.role_of(name) or "?" for name in names))
    if order := next((order for order in orders if sorted(order) == list("xyz")), None):
        return order
    # NumPy's meshgrid and MATLAB's both give yxz.
    possible = ["xyz", "zyx", "yxz", "zxy", "xzy", "yzx"]
    fitting = [
        order
        for order in possible
        if vectors
        and {vectors[axis].size - count for axis, count in zip(order, shape, strict=True)} in ({0}, {1})
    ]
    if len(fitting) != 1:
        order = (fitting or possible)[0]
        source.store.reading.note(
            f"The arrays, {by(shape)}, are taken to be indexed [{', '.join(order)}]", "axis_order"
        )
    return (fitting or possible)[0]
