"""Finds which axis of a dataset counts realisations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopeplan.readers.hdf5.source import Shape, Source, axis_names
from stopeplan.readers.table import by


def without(shape: Shape, axis: int) -> Shape:
    return shape[:axis] + shape[axis + 1 :]


def realisation_axis(
    name: str, dataset: Any, array: NDArray[Any], fits: Callable[[Shape], bool], source: Source
) -> int | None:
    """From 0. `fits` says whether one realisation could have this shape. None where no axis leaves one."""
    reading = source.store.reading
    possible = [axis for axis in range(array.ndim) if fits(without(array.shape, axis))]
    if reading.asked.HasField("realisation_axis"):
        axis = reading.asked.realisation_axis - 1
        if possible and axis not in possible:
            problem = (
                f"is {by(array.shape)}, so model.realisation_axis can "
                f"be {possible[0] + 1}, but not {axis + 1}"
            )
            raise reading.needs("realisation_axis", problem, column=name)
        return axis if possible else None
    if array.ndim == 4 and (axes := axis_names(dataset, source)):
        return axes.index("?") if axes.index("?") in possible else None
    if len(possible) < 2:
        return possible[0] if possible else None
    first, last = possible[0], possible[-1]
    if array.ndim == 4 and array.dtype.kind in "iuf":
        ahead = _continuity(array, first) - _continuity(array, last)
        if abs(ahead) > 0.1:
            return last if ahead > 0 else first
    # NumPy stacks along the first axis, and MATLAB along the last.
    return last if source.matlab else first


def _continuity(array: NDArray[Any], axis: int) -> float:
    """How much more alike adjacent layers are than distant ones: near 1 in rock, 0 across realisations."""
    layers = np.moveaxis(array, axis, 0)
    if len(layers) < 3:
        return 0.0
    step = max(1, round((layers.size / 1e6) ** (1 / 3)))
    thinned = np.nan_to_num(layers[:, ::step, ::step, ::step].astype(float), posinf=0, neginf=0)
    lag = max(2, len(layers) // 2)
    near, far = (np.abs(thinned[gap:] - thinned[:-gap]).mean() for gap in (1, lag))
    return float(1 - near / far) if far > 0 else 0.0
