"""How a check fails, and the checks that layouts and schedules share."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from stopeplan.api.errors import StopeplanError
from stopeplan.v1.parameters_pb2 import ADJACENCY_NONE, ADJACENCY_TOUCH
from stopeplan.v1.plan_pb2 import STATUS_OPTIMAL, LayoutResult, ScheduleResult, Stope

# Metres, and a share of an amount.
NEAR, SHARE = 2e-3, 1e-6


def require(holds: object, rule: str, detail: str) -> None:
    if not holds:
        message = f"The plan failed its check and is withheld; this is a fault in stopeplan. {rule}: {detail}"
        raise StopeplanError(message, "PLAN_CHECK_FAILED", rule=rule)


def same(stated: float, true: float, rule: str, what: str, scale: float = 0.0) -> None:
    """`scale` is the size of the terms, where they may cancel."""
    holds = abs(stated - true) <= SHARE * max(abs(true), scale) + 1e-9
    require(holds, rule, f"{what} is given as {stated!r} but is {true!r}")


def check_proof(result: LayoutResult | ScheduleResult, value: float) -> None:
    """The bound, gap and status agree with the value."""
    require(result.bound >= value, "bound", f"{result.bound!r} is under the plan's {value!r}")
    if value or result.bound == value:
        same(result.gap, (result.bound - value) / abs(value or 1), "gap", "the gap", 1e-2)
    if result.status == STATUS_OPTIMAL:
        require(result.HasField("gap") and result.gap <= result.solver.gap, "status", "optimal is not proven")


def corners(stopes: Sequence[Stope]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    bounds = np.array([[s.x_min, s.y_min, s.z_min, s.x_max, s.y_max, s.z_max] for s in stopes]).reshape(-1, 6)
    return bounds[:, :3], bounds[:, 3:]


def walls(stope: Stope, axis: int, z: float) -> tuple[float, float]:
    """Where the two walls across an axis, x or y, stand at an elevation."""
    if stope.strike != "yx"[axis]:
        return ((stope.x_min, stope.x_max), (stope.y_min, stope.y_max))[axis]
    up = min(max((z - stope.z_min) / (stope.z_max - stope.z_min), 0), 1)
    return (
        stope.floor_min + up * (stope.roof_min - stope.floor_min),
        stope.floor_max + up * (stope.roof_max - stope.floor_max),
    )


def near_pairs(stopes: Sequence[Stope], reach: float = NEAR) -> Iterator[tuple[int, int]]:
    """Pairs whose bounds come within `reach`, by a sweep."""
    low, high = corners(stopes)
    order = np.argsort(low[:, 0])
    ends = np.searchsorted(low[order, 0], high[order, 0] + reach, side="right")
    for place, one in enumerate(order.tolist()):
        others = order[place + 1 : ends[place]]
        shared = np.minimum(high[others], high[one]) - np.maximum(low[others], low[one])
        for other in others[(shared >= -reach).all(axis=1)].tolist():
            yield one, other


def neighbours(stopes: Sequence[Stope], adjacency: int) -> list[tuple[int, int]]:
    """Pairs that share part of a face, or under ADJACENCY_TOUCH, that touch at all."""
    if adjacency == ADJACENCY_NONE:
        return []
    least = 0 if adjacency == ADJACENCY_TOUCH else 2
    return [(one, other) for one, other in near_pairs(stopes) if contact(stopes[one], stopes[other]) >= least]


def contact(one: Stope, other: Stope) -> int:
    """What two stopes share: 3 a volume, 2 a surface, 1 a line, 0 a point and -1 nothing."""
    bottom, top = max(one.z_min, other.z_min), min(one.z_max, other.z_max)
    if top < bottom - NEAR:
        return -1

    def shared(z: float) -> list[float]:
        sides = [(*walls(one, axis, z), *walls(other, axis, z)) for axis in range(2)]
        return [min(high, other_high) - max(low, other_low) for low, high, other_low, other_high in sides]

    # Between two elevations at which walls cross, the shared lengths change evenly.
    elevations = {bottom, top}
    for axis in range(2) if one.strike or other.strike else ():
        lines = zip(*((*walls(one, axis, z), *walls(other, axis, z)) for z in (bottom, top)), strict=True)
        for first, second in combinations(lines, 2):
            below, above = first[0] - second[0], first[1] - second[1]
            if below * above < 0:
                elevations.add(bottom + (top - bottom) * below / (below - above))
    sections = [(z, shared(z)) for z in sorted(elevations)]
    found = [sum(length > NEAR for length in lengths) for _, lengths in sections if min(lengths) >= -NEAR]
    for (low, lower), (high, upper) in pairwise(sections):
        if high - low > NEAR and min(lower + upper) >= -NEAR:
            found.append(1 + sum(max(ends) > NEAR for ends in zip(lower, upper, strict=True)))
    return max(found, default=-1)
