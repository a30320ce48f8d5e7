#!/usr/bin/env python3
"""Write the example vein with simulated grades: realisations.py OUT.csv [COUNT [SEED]].

Columns ag_1, ag_2, ... are equally likely. Each is the vein of deposit.py, with its walls and grades moved
by smooth random fields. The top of the vein is well drilled, and the doubt grows with depth.
"""

import sys

import numpy as np
import pandas as pd
from deposit import field, table, vein
from scipy.ndimage import map_coordinates


def realisations(seed, count, shape=(60, 13, 62)):
    """Grades in g/t, indexed [realisation, x, y, z]."""
    grade, rng = vein(seed, shape), np.random.default_rng([seed, count])
    doubt = np.linspace(1, 0.15, shape[2])
    x, y, z = np.indices(shape)
    simulated = []
    for _ in range(count):
        shift = 0.8 * doubt * field(rng, (shape[0], 1, shape[2]), (6, 0, 6))
        moved = map_coordinates(grade, [x, y + shift, z], order=0, mode="nearest")
        spread = 0.9 * doubt
        # The last term leaves the expected grade as it was.
        simulated.append(moved * np.exp(spread * field(rng, shape, (7, 3, 7)) - spread**2 / 2))
    return np.round(simulated, 2)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3, 4):
        sys.exit(__doc__)
    count, seed = [*map(int, sys.argv[2:]), *(50, 1)[len(sys.argv) - 2 :]]
    grades = realisations(seed, count)
    columns = {f"ag_{number}": one.ravel() for number, one in enumerate(grades, 1)}
    blocks = table(grades[0])[["x", "y", "z", "density"]]
    pd.concat([blocks, pd.DataFrame(columns)], axis=1).to_csv(sys.argv[1], index=False)
