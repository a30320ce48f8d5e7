"""One lopsided deposit: counts and sizes differ on all three axes, so that any mix-up of axes shows.

It needs NumPy alone, because fixtures/make_geoh5.py imports it in an environment of its own.
"""

import numpy as np

SHAPE = (9, 7, 8)
SIZE = np.array([6.0, 4.0, 5.0])
CORNER = np.array([512_340.0, 7_012_360.0, -120.0])
TURN = 25.0

I, J, K = np.indices(SHAPE)  # noqa: E741
_LENS = np.exp(-(((I - 2.5) / 3) ** 2) - ((J - 0.4 * K - 1) / 1.6) ** 2 - ((K - 5) / 4) ** 2)
AU = np.round(9 * _LENS + (I * 37 + J * 101 + K * 53) % 97 / 97, 3)
DENSITY = np.round(2.6 + 0.01 * I + 0.02 * J + 0.03 * K, 2)
ROCK = np.where(K >= 6, "OX", np.where(K == 5, "TR", "FR"))
TONNES = DENSITY * SIZE.prod()
OFFSETS = (np.column_stack([I.ravel(), J.ravel(), K.ravel()]) + 0.5) * SIZE


def world(offsets, turn=0.0):
    """Offsets from the corner along the deposit's axes, turned clockwise."""
    u, v, w = np.transpose(offsets)
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    return CORNER + np.column_stack([u * cos + v * sin, v * cos - u * sin, w])
