"""Finite volumes on an uneven grid, stepped by the second-order backward difference.

Each step is solved in all directions at once, by conjugate gradients with a modified incomplete
Cholesky factor (Gustafsson, BIT 18, 142 (1978), doi:10.1007/BF01931691). Sweeping one direction
at a time is cheaper, but it diverges on long steps beside a hole or a pocket of gas.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy.linalg.blas import daxpy

from photherm.analysis.core.arrays import Floats

# By how much a step improves on its extrapolated guess, which is itself good to about 1 %.
_TOLERANCE = 3e-3
# Ten times what aluminium takes on a step of minutes. Only rounding could keep it going so long.
_MOST_ITERATIONS = 1000
# The share of the dropped terms that goes to the diagonal. All of it can slow the iteration.
_MODIFICATION = 0.99
# The backward difference is stable while a step is at most 1 + √2 times the last.
_MOST_GROWTH = 2.4


class Cells(NamedTuple):
    """Arrays (depth, y, x): heat capacities in J/K, and conductances in W/K.

    ``east``, ``south`` and ``down`` lead to the next cell along x, y and depth, and are zero in
    the last. ``loss`` leads to the surroundings.
    """

    mass: Floats
    east: Floats
    south: Floats
    down: Floats
    loss: Floats


class Step(NamedTuple):
    """A step's seconds, the joules (y, x) that it brought, and the rise that it left and made."""

    duration: float
    heat: Floats
    rise: Floats
    change: Floats


_Links = tuple[Floats, Floats, Floats]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _outflow(own: Floats, links: _Links, rise: Floats, out: Floats) -> None:
    """Set ``out`` to the watts that leave each cell: through ``own``, and to its neighbours."""
    flat, watts, held = rise.ravel(), out.ravel(), own.ravel()
    for n in range(flat.size):
        watts[n] = held[n] * flat[n]
    for axis, stride in enumerate((1, rise.shape[2], rise.shape[1] * rise.shape[2])):
        link, ahead, watts_ahead = links[axis].ravel(), flat[stride:], watts[stride:]
        for n in range(ahead.size):
            watts[n] += link[n] * (flat[n] - ahead[n])
        for n in range(ahead.size):
            watts_ahead[n] -= link[n] * (flat[n] - ahead[n])


# In the next two, index -1 wraps round to a last cell, whose link is zero.
@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _pivots(own: Floats, links: _Links) -> Floats:
    """Return the inverse diagonal of the incomplete factor."""
    east, south, down = links
    pivots, onward = np.zeros(own.shape), east + south + down
    for k in range(own.shape[0]):
        for j in range(own.shape[1]):
            for i in range(own.shape[2]):
                diagonal = own[k, j, i] + onward[k, j, i]
                for link, before in (
                    (east[k, j, i - 1], (k, j, i - 1)),
                    (south[k, j - 1, i], (k, j - 1, i)),
                    (down[k - 1, j, i], (k - 1, j, i)),
                ):
                    fill = link + _MODIFICATION * (onward[before] - link)
                    diagonal += link * (1 - fill * pivots[before])
                pivots[k, j, i] = 1 / diagonal
    return pivots


@numba.njit(cache=True, nogil=True, fastmath=True)
def _precondition(pivots: Floats, links: _Links, watts: Floats, out: Floats) -> None:
    """Set ``out``, which must be finite, to roughly the rise that drives off ``watts``."""
    east, south, down = links
    levels, rows, columns = watts.shape
    for k in range(levels):
        for j in range(rows):
            west = 0.0
            for i in range(columns):
                given = watts[k, j, i] + south[k, j - 1, i] * out[k, j - 1, i]
                given += down[k - 1, j, i] * out[k - 1, j, i] + west
                out[k, j, i] = given * pivots[k, j, i]
                west = given * (pivots[k, j, i] * east[k, j, i])
    for k in range(levels - 1, -1, -1):
        for j in range(rows - 1, -1, -1):
            last, below, beside = 0.0, out[(k + 1) % levels, j], out[k, (j + 1) % rows]
            for i in range(columns - 1, -1, -1):
                taken = south[k, j, i] * beside[i] + down[k, j, i] * below[i]
                last = out[k, j, i] + pivots[k, j, i] * (taken + east[k, j, i] * last)
                out[k, j, i] = last


def _solve(own: Floats, links: _Links, watts: Floats, rise: Floats) -> None:
    """Improve ``rise`` in place until its outflow is ``watts``."""
    pivots = _pivots(own, links)
    work, direction = np.zeros(own.shape), np.zeros(own.shape)
    _outflow(own, links, rise, work)
    missing = watts - work
    x, r, w, d = rise.ravel(), missing.ravel(), work.ravel(), direction.ravel()
    enough, before = 0.0, 1.0
    for iteration in range(_MOST_ITERATIONS):
        _precondition(pivots, links, missing, work)
        if (error := float(r @ w)) <= enough:
            return
        if not iteration:
            enough = _TOLERANCE**2 * error
        d *= error / before
        d += w
        _outflow(own, links, direction, work)
        length, before = error / float(d @ w), error
        daxpy(d, x, a=length)
        daxpy(w, r, a=-length)


def at_rest(cells: Cells) -> Step:
    """Return the state of cells that nothing has heated."""
    cold = np.zeros(cells.mass.shape)
    return Step(0.0, cold[0], cold, cold)


def advance(cells: Cells, last: Step, duration: float, heat: Floats) -> Step:
    """Take a step, in which the top cells absorb ``heat`` (y, x), in joules.

    The heat is differenced as the rise is, so none is gained or lost when a source switches.
    """
    ratio = duration / last.duration if duration <= _MOST_GROWTH * last.duration else 0.0
    new, old = (1 + 2 * ratio) / (1 + ratio) / duration, ratio**2 / (1 + ratio) / duration
    watts = cells.mass * (new * last.rise + old * last.change)
    watts[0] += new * heat - old * last.heat
    rise = last.rise + ratio * last.change
    _solve(new * cells.mass + cells.loss, (cells.east, cells.south, cells.down), watts, rise)
    return Step(duration, heat, rise, rise - last.rise)
