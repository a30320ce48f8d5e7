#!/usr/bin/env python3
"""Write a synthetic narrow silver vein that dips about 60 degrees towards -y: dipping.py OUT.csv.

Blocks are 5 m cubes. Needs numpy, pandas and scipy.
"""

import sys

import numpy as np
from deposit import field, table

BLOCK = 5


def dipping_vein(seed=1, shape=(48, 38, 42)):
    """Grades in g/t, indexed [x, y, z]."""
    rng = np.random.default_rng(seed)
    nx, ny, nz = shape
    centre = 7 + np.arange(nz) / np.tan(np.radians(60)) + field(rng, (nx, nz), 8)
    half = 1.9 * np.exp(0.3 * field(rng, (nx, nz), 6))
    inside = np.abs((np.arange(ny) + 0.5)[None, :, None] - centre[:, None, :]) < half[:, None, :]
    return np.round(inside * np.exp(5.2 + 0.5 * field(rng, shape, 5) + 0.2 * rng.standard_normal(shape)), 2)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    blocks = table(dipping_vein()).drop(columns="sg")
    blocks[["x", "y", "z"]] *= BLOCK / 10
    blocks.to_csv(sys.argv[1], index=False)
