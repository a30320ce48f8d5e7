"""Measures of a quantity over equally likely realisations."""

import numpy as np
from numpy.typing import ArrayLike

from stopeplan.blockmodel.grid import Floats
from stopeplan.v1.plan_pb2 import Spread


def spread(outcomes: ArrayLike) -> Spread:
    p10, p50, p90 = np.percentile(np.asarray(outcomes), [10, 50, 90]).tolist()
    return Spread(mean=float(np.mean(np.asarray(outcomes))), p10=p10, p50=p50, p90=p90)


def cvar(outcomes: Floats, tail: float) -> float:
    """The mean of the worst share `tail`. The realisation at its edge counts in part."""
    count = tail * len(outcomes)
    return float(np.sort(outcomes) @ np.clip(count - np.arange(len(outcomes)), 0, 1) / count)
