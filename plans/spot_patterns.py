"""Where spots go, and in which order."""

import math

import numpy as np

from photherm.devices.core.arrays import Floats

_LAGS = 4  # earlier spots to keep away from; the heat of older ones has mostly spread


def pass_shifts(passes: int) -> Floats:
    """Return where in a cell of the grid each pass fires, as shares (pass, 2) of the cell.

    A square number of passes makes a finer grid, and any other the most even slanted lattice.
    """
    index, side = np.arange(passes), math.isqrt(passes)
    if side * side == passes:
        return np.asarray((np.c_[index % side, index // side] + 0.5) / side)

    def closest(slant: int) -> float:
        steps = np.c_[index, index * slant % passes][1:]
        return float(np.hypot(*np.minimum(steps, passes - steps).T).min())

    slant = max((n for n in range(1, passes) if math.gcd(n, passes) == 1), key=closest)
    return np.asarray((np.c_[index, index * slant % passes] + 0.5) / passes)


def grid_points(area: Floats, counts: tuple[int, int], passes: int) -> list[Floats]:
    """Return each pass's points, row by row, in the rectangle ((x0, x1), (y0, y1))."""
    cells = np.indices(counts[::-1]).reshape(2, -1)[::-1].T
    size = (area[:, 1] - area[:, 0]) / counts
    return [area[:, 0] + (cells + shift) * size for shift in pass_shifts(passes)]


def spread(points: Floats) -> Floats:
    """Reorder points so that each is far from the last few.

    They are sorted by rows and taken with the stride that does this best. Unlike choosing the
    farthest point each time, that leaves no huddle for the end.
    """
    count = len(points)
    rows = points[np.lexsort(points.T)]

    def room(stride: int) -> float:
        fired = rows[np.arange(count) * stride % count]
        lags = range(1, min(_LAGS + 1, count))
        return float(min(np.hypot(*(fired[n:] - fired[:-n]).T).min() * n**0.5 for n in lags))

    strides = [n for n in range(1, count) if math.gcd(n, count) == 1]
    return np.asarray(rows[np.arange(count) * max(strides, key=room, default=1) % count])
