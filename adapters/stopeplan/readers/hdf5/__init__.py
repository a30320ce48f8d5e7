"""HDF5, read with h5py alone: plain datasets, pandas stores, MATLAB v7.3 and geoh5."""

from stopeplan.readers.hdf5.process import read

__all__ = ["read"]
