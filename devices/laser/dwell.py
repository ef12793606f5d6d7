"""How long a beam stays on one place."""

from itertools import product

import numpy as np
from numpy.typing import NDArray


def longest_dwell(positions: NDArray[np.float64], width: float, rate: float) -> float:
    """Return the most seconds of light that fall in one square as wide as the beam.

    ``positions`` (sample, 2) are those of the lit samples. Returns to a place add up. The squares
    overlap by half, so that a beam cannot hide on an edge between them.
    """
    most = 0
    for shift in product((0.0, 0.5), repeat=2):
        x, y = np.floor(positions / width + shift).T
        most = max(most, int(np.unique(x + 1j * y, return_counts=True)[1].max(initial=0)))
    return most / rate
