"""Tells what wrote an HDF5 file, and which of its parts is the block model."""

from collections.abc import Callable
from pathlib import Path

import h5py

from stopeplan.readers.hdf5 import datasets, geoh5, pandas_store
from stopeplan.readers.hdf5.store import Store
from stopeplan.readers.table import Reading, Table


def parse(path: Path, reading: Reading, progress: Callable[[], None] = lambda: None) -> Table:
    with reading.parsing("HDF5"), path.open("rb") as source:
        matlab = source.read(6) == b"MATLAB"
        with h5py.File(source, "r") as file:
            store = Store(file, reading, progress)
            if workspace := geoh5.workspace(store):
                return geoh5.read(workspace, store)
            if frames := pandas_store.frames(store):
                return pandas_store.read(frames, store)
            return datasets.read(store, matlab)
