"""One colour ramp for every picture of a plan."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Viridis: its lightness rises steadily, so it reads in grey and with any colour blindness.
RAMP = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")


def ramp(shares: ArrayLike) -> NDArray[np.float64]:
    """Red, green and blue [share, 3], each from 0 to 255, for shares from 0 to 1."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    places = np.linspace(0, 1, len(RAMP))
    return np.column_stack([np.interp(np.asarray(shares, np.float64), places, part) for part in stops.T])
