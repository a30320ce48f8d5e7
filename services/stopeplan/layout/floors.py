"""The choice of levels, by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from stopeplan.solvers.problem import Floats, Ints


@dataclass(frozen=True)
class Floors:
    """Possible levels, in order of `low`. The one above level f starts no lower than `high[f]`."""

    low: Ints
    high: Ints

    def __len__(self) -> int:
        return len(self.low)

    def best(self, values: Floats) -> Ints:
        """The levels of greatest total value, from the lowest."""
        total, above = self._from_here_up(values)
        chosen, floor = [], 0
        while floor < len(self):
            taken = total[floor] > total[floor + 1]
            chosen += [floor] * taken
            floor = above[floor] if taken else floor + 1
        return np.array(chosen, np.intp)

    def best_through(self, values: Floats) -> Floats:
        """For each level, the greatest total of a set that includes it."""
        order = np.argsort(-self.high, kind="stable")
        below = np.empty(len(self))
        below[order] = Floors(-self.high[order], -self.low[order])._beyond(values[order])
        return below + values + self._beyond(values)

    def _beyond(self, values: Floats) -> Floats:
        total, above = self._from_here_up(values)
        return np.array(total)[above]

    def _from_here_up(self, values: Floats) -> tuple[list[float], list[int]]:
        """total[f] = max(total[f + 1], values[f] + total[the first level that fits above f])."""
        above = np.searchsorted(self.low, self.high).tolist()
        total, value = [0.0] * (len(self) + 1), values.tolist()
        for floor in reversed(range(len(self))):
            total[floor] = max(total[floor + 1], value[floor] + total[above[floor]])
        return total, above
