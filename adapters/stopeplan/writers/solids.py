"""Stopes as closed solids: the one place where a stope gets its shape."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stopeplan.api.tables import BOUNDS
from stopeplan.blockmodel import Frame
from stopeplan.writers.source import ExportSource

# Corners 0 to 3 go round the floor, anticlockwise from above; 4 to 7 go round the roof above them.
_AT_HIGH_END = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], dtype=bool
)
# Each anticlockwise from outside.
_FACES = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
TRIANGLES = _FACES[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
CORNERS = len(_AT_HIGH_END)
_METRES = {"m": 1.0, "ft": 0.3048}


def bounds(stopes: pd.DataFrame) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The low and high corners [stope, axis], along the model's axes."""
    return stopes[list(BOUNDS[::2])].to_numpy(np.float64), stopes[list(BOUNDS[1::2])].to_numpy(np.float64)


def frame_of(source: ExportSource) -> Frame:
    return Frame.from_info(source.plan.model) if source.plan.HasField("model") else Frame()


def corners(source: ExportSource, unit: str = "m") -> NDArray[np.float64]:
    """[stope, corner, axis], in world coordinates."""
    low, high = bounds(source.stopes)
    local = np.where(_AT_HIGH_END, high[:, None], low[:, None])
    return frame_of(source).to_world(local.reshape(-1, 3)).reshape(local.shape) / _METRES[unit]


def triangles(stopes: int) -> NDArray[np.int64]:
    """[stope, triangle, 3]: places among all stopes' corners, from 0. Neighbours share no corner."""
    return np.asarray(TRIANGLES + CORNERS * np.arange(stopes)[:, None, None], np.int64)


def attributes(source: ExportSource) -> pd.DataFrame:
    """What travels with each solid: the columns of stopes.csv, less the bounds and those with no value."""
    stopes = source.stopes.drop(columns=list(BOUNDS))
    return stopes.dropna(axis="columns", how="all") if len(stopes) else stopes
