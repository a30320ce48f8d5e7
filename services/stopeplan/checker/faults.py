"""How a check fails, and the checks that layouts and schedules share."""

from collections.abc import Iterator, Sequence
from itertools import combinations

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


def near_pairs(stopes: Sequence[Stope], reach: float = NEAR) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
    """Pairs whose bounds come within `reach`, with the length that they share on each axis, by a sweep."""
    low, high = corners(stopes)
    order = np.argsort(low[:, 0])
    ends = np.searchsorted(low[order, 0], high[order, 0] + reach, side="right")
    for place, one in enumerate(order.tolist()):
        others = order[place + 1 : ends[place]]
        shared = np.minimum(high[others], high[one]) - np.maximum(low[others], low[one])
        near = (shared >= -reach).all(axis=1)
        for other, lengths in zip(others[near].tolist(), shared[near], strict=True):
            yield one, other, lengths


def neighbours(stopes: Sequence[Stope], adjacency: int) -> list[tuple[int, int]]:
    """Pairs that share part of a face, or under ADJACENCY_TOUCH, that touch at all."""
    from stopeplan.v1.parameters_pb2 import ADJACENCY_FACE

    axes = 2 if adjacency == ADJACENCY_FACE else 0
    return [(one, other) for one, other, shared in near_pairs(stopes) if (shared > NEAR).sum() >= axes]
