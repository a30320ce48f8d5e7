"""An open HDF5 file, from which nothing is taken that lies outside it or past the limits."""

import math
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stopeplan.readers.table import Reading

_SLAB_BYTES = 2**26
_MOST_LINKS = 200_000


class Store:
    """`nodes` has the path of every group and dataset, the root being ""."""

    def __init__(self, file: Any, reading: Reading, progress: Callable[[], None]) -> None:
        self.file, self.reading, self._progress = file, reading, progress
        self.nodes: dict[str, Any] = {"": file}
        self._bytes = 0
        links: list[tuple[bytes, int]] = []

        def visit(name: bytes, info: Any) -> bool | None:
            links.append((name, info.type))
            return True if len(links) > _MOST_LINKS else None

        # Links are listed before any is followed.
        if file.id.links.visit(visit, info=True):
            raise reading.bad(f"holds more than {_MOST_LINKS:,} objects")
        for name, kind in links:
            if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
                raise self._outside(name.decode(errors="replace"), "an external link")
        for name, kind in links:
            progress()
            path, node = name.decode(errors="replace"), file.get(name) if kind == h5py.h5l.TYPE_HARD else None
            if isinstance(node, h5py.Dataset):
                if node.id.get_create_plist().get_external_count():
                    raise self._outside(path, "in external storage")
                if node.is_virtual:
                    raise self._outside(path, "a virtual dataset")
            if node is not None:
                self.nodes[path] = node

    def load(self, dataset: Any) -> NDArray[Any]:
        """A small file can declare a vast dataset, so its size is checked first."""
        reading = self.reading
        shape: tuple[int, ...] = dataset.shape or ()
        # An item of variable length takes far more than its pointer.
        item = max(dataset.dtype.itemsize, 64 if dataset.dtype.hasobject else 8)
        self._bytes += math.prod(shape) * item
        chunk = math.prod(dataset.chunks or ()) * item
        reading.limits.check("unpacked_bytes", max(self._bytes, chunk), reading.file_name)
        plist = dataset.id.get_create_plist()
        for code, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                kind = name.decode(errors="replace").split(";")[0] or f"filter {code}"
                raise reading.bad(
                    f"is compressed with {kind}, which is not read; save it with gzip (zlib) or none"
                )
        self._progress()
        if math.prod(shape) * item <= _SLAB_BYTES or dataset.dtype.subdtype:
            return np.asarray(dataset[()])
        array = np.empty(shape, dataset.dtype)
        layers = (dataset.chunks or (1,))[0]
        step = layers * max(1, _SLAB_BYTES // (math.prod(shape[1:]) * item * layers))
        for start in range(0, shape[0], step):
            array[start : start + step] = dataset[start : start + step]
            self._progress()
        return array

    def _outside(self, path: str, what: str) -> Exception:
        return self.reading.bad(f"'{path[:80]}' is {what}; data outside the file itself is never read")


def datasets(group: Any) -> dict[str, Any]:
    members = {str(name): group.get(name) for name in group}
    return {
        name: node
        for name, node in members.items()
        if isinstance(node, h5py.Dataset) and node.shape is not None
    }


def text(value: object) -> str:
    """An attribute or a label, however it is stored."""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or isinstance(value, h5py.Empty) else str(value)
