"""The grid of cells, and how it is turned in the world."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stopeplan.v1 import block_model_pb2 as pb

Floats = NDArray[np.float64]
Triple = tuple[float, float, float]


def triple(values: ArrayLike) -> Triple:
    x, y, z = np.asarray(values, float).tolist()
    return x, y, z


@dataclass(frozen=True)
class Frame:
    """The model's axes: the world's, turned `rotation` degrees clockwise, seen from above, about `pivot`.

    The pivot has the same coordinates in both, and so has every elevation.
    """

    rotation: float = 0.0
    pivot: Triple = (0.0, 0.0, 0.0)

    @staticmethod
    def from_info(info: pb.BlockModel) -> Frame:
        return Frame(info.frame.rotation, triple(info.frame.pivot)) if info.frame.rotation else Frame()

    def to_world(self, points: ArrayLike) -> Floats:
        """Points [..., 3] along the model's axes, as easting, northing and elevation."""
        return self._turn(points, self.rotation)

    def to_model(self, points: ArrayLike) -> Floats:
        return self._turn(points, -self.rotation)

    def _turn(self, points: ArrayLike, degrees: float) -> Floats:
        turned = np.array(points, float)
        if degrees:
            cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            u, v = turned[..., 0] - self.pivot[0], turned[..., 1] - self.pivot[1]
            turned[..., 0] = self.pivot[0] + (u * cos + v * sin)
            turned[..., 1] = self.pivot[1] + (v * cos - u * sin)
        return turned


@dataclass(frozen=True)
class Grid:
    """Equal cells, in metres. Arrays over them are indexed [x, y, z], and z is elevation.

    `origin` is the lowest outer corner along the model's own axes, not a centroid.
    """

    origin: Triple
    block_size: Triple
    shape: tuple[int, int, int]
    frame: Frame = field(default_factory=Frame)

    @staticmethod
    def from_info(info: pb.BlockModel) -> Grid:
        nx, ny, nz = info.shape
        return Grid(triple(info.origin), triple(info.block_size), (nx, ny, nz), Frame.from_info(info))

    def describe(self, info: pb.BlockModel) -> None:
        """The reverse of `from_info`."""
        info.origin[:], info.block_size[:], info.shape[:] = self.origin, self.block_size, self.shape
        if self.frame.rotation:
            info.frame.CopyFrom(pb.Frame(rotation=self.frame.rotation, pivot=self.frame.pivot))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.block_size)
