"""Conduction in three dimensions by finite volumes: explicit sideways, implicit in depth."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats

# Explicit sideways flow is unstable beyond a·Δt/Δx² = 1/4. This leaves room for unlike neighbours.
_FOURIER_NUMBER = 0.15


@numba.njit(cache=True, nogil=True, fastmath=True)
def _step(
    rise: Floats,
    work: Floats,
    mass: Floats,
    east: Floats,
    south: Floats,
    down: Floats,
    pivots: Floats,
    heat: Floats,
    duration: float,
) -> None:
    levels, rows, columns = rise.shape
    for k in range(levels):
        for j in range(rows):
            here, total = rise[k, j], work[k, j]
            north, below = rise[k, max(j - 1, 0)], rise[k, min(j + 1, rows - 1)]
            for i in range(columns):
                total[i] = (
                    mass[k, j, i] / duration * here[i]
                    + south[k, j, i] * (north[i] - here[i])
                    + south[k, j + 1, i] * (below[i] - here[i])
                )
            for i in range(columns - 1):
                total[i] += east[k, j, i] * (here[i + 1] - here[i])
            for i in range(columns - 1):
                total[i + 1] += east[k, j, i] * (here[i] - here[i + 1])
            for i in range(columns):
                given = down[k, j, i] * work[k - 1, j, i] if k else heat[j, i] / duration
                total[i] = (total[i] + given) * pivots[k, j, i]
    for j in range(rows):  # numba would take five seconds to compile an assignment of the whole
        for i in range(columns):
            rise[levels - 1, j, i] = work[levels - 1, j, i]
    for k in range(levels - 2, -1, -1):
        for j in range(rows):
            for i in range(columns):
                from_below = down[k + 1, j, i] * pivots[k, j, i] * rise[k + 1, j, i]
                rise[k, j, i] = work[k, j, i] + from_below


def _series(first: NDArray[Any], second: NDArray[Any]) -> Floats:
    return np.asarray(2 / (1 / first + 1 / second))


class PlateCells:
    """Cells (depth, y, x) of given properties. The faces lose heat and the edges do not."""

    def __init__(
        self,
        conductivity: Floats,
        capacity: Floats,
        thicknesses: Floats,
        pitch: tuple[float, float],
        heat_loss: float,
    ) -> None:
        thickness = thicknesses[:, None, None]
        sheet, through = conductivity * thickness, conductivity / thickness
        self._mass = np.ascontiguousarray(capacity * thickness)
        self._east = np.ascontiguousarray(_series(sheet[..., 1:], sheet[..., :-1])) / pitch[1] ** 2
        south = _series(sheet[:, 1:], sheet[:, :-1]) / pitch[0] ** 2
        self._south = np.ascontiguousarray(np.pad(south, ((0, 0), (1, 1), (0, 0))))
        down = _series(through[1:], through[:-1])
        down = np.pad(down, ((1, 1), (0, 0), (0, 0)), constant_values=heat_loss)
        self._down = np.ascontiguousarray(down)
        self.longest_step = float(
            _FOURIER_NUMBER * min(pitch) ** 2 * (capacity / conductivity).min()
        )
        """In seconds; beyond about this the sideways flow is unstable."""
        self.rise, self._work, self._pivots = np.zeros((3, *conductivity.shape))
        self._duration = 0.0
        # A step without heat changes nothing, but compiles the kernel before any shot.
        self.advance(self.longest_step, np.zeros(conductivity.shape[1:]))

    def advance(self, duration: float, heat: Floats) -> None:
        """Take one step, in which the surface absorbs ``heat`` (y, x) in J/m²."""
        down, pivots = self._down, self._pivots
        if abs(duration - self._duration) > 1e-6 * duration:
            self._duration = duration
            for k, mass in enumerate(self._mass):
                above = down[k] ** 2 * pivots[k - 1] if k else 0.0
                pivots[k] = 1 / (mass / duration + down[k] + down[k + 1] - above)
        links = self._east, self._south, down, pivots
        _step(self.rise, self._work, self._mass, *links, heat, self._duration)
