"""Finite volumes: the heat capacities of a mesh's cells and the conductances between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.solid.model.plate import AIR_HEAT_CAPACITY, Defect, Plate

_LEAST_HALF = 1 / 3  # of delay² over capacity; each half of a uniform cell has 1/2
_VOID = 1e-6  # what is left of an emptied cell, as a share; too little to hold or carry heat
# What heat meets on its way around the edge of a cut, as a multiple of a cell's width over the
# conductivity. With it a partly covered cell acts as if the edge lay where the outline does.
_DETOUR = 1.3
_ROUNDING = 1e-9  # so that an interface on a cell's face belongs to the cell before it


class Network(NamedTuple):
    """Arrays (z, y, x). A conductance leads to the next cell along its axis, and the last is 0."""

    capacity: Floats
    along_x: Floats
    along_y: Floats
    down: Floats
    loss: Floats


@dataclass(frozen=True)
class Column:
    """A sound column of cells, per unit of area.

    Attributes
    ----------
    upper, lower
        The resistances from each cell's node to its two faces.
    sideways
        Conductivity times thickness, along x and y.
    fastest
        A bound on the rate, in 1/s, at which any pattern of temperature decays on the mesh.
    """

    faces: Floats
    thickness: Floats
    capacity: Floats
    upper: Floats
    lower: Floats
    sideways: Floats
    fastest: float

    @classmethod
    def of(cls, plate: Plate, faces: Floats, cell: Floats) -> "Column":
        """Share the layers out among cells between ``faces``, none narrower than ``cell``.

        The solver's work grows with the fastest rate. So a cell whose heat sits close to
        one face, as in a foil, is given enough resistance not to be much faster than the others.
        """
        low = np.maximum(faces[:-1, None], plate.delays[:-1])
        high = np.minimum(faces[1:, None], plate.delays[1:])
        thickness = np.maximum(high - low, 0) / np.diff(plate.delays) * plate.thickness
        capacities, resistances = thickness * plate.heat_capacity, thickness / plate.conductivity
        middles = resistances.cumsum(axis=1) - resistances / 2
        holder = max(
            int(np.searchsorted(faces, plate.delays[plate.first + 1] * (1 - _ROUNDING))) - 1, 0
        )
        middles[holder, plate.first + 1 :] += plate.contact
        resistances[holder, plate.first] += plate.contact
        capacity = capacities.sum(axis=1)
        upper = (capacities * middles).sum(axis=1) / capacity  # the node is the centre of capacity
        least = _LEAST_HALF * np.diff(faces).min() ** 2 / capacity
        upper, lower = np.maximum([upper, resistances.sum(axis=1) - upper], least)
        sideways = thickness @ plate.sideways
        rates = (1 / upper + 1 / lower + 4 * sideways @ cell**-2.0) / capacity
        return cls(faces, thickness.sum(axis=1), capacity, upper, lower, sideways, rates.max())

    def face(self, delay: float) -> int:
        """Return the index of the face nearest to a delay, but never the lit one."""
        return max(1, int(np.abs(self.faces - delay).argmin()))


def _edge_resistance(
    column: Column, face: int, cell: Floats, cover: Floats, whole: float
) -> Floats:
    """Return the resistance of a delamination in each cell, of which it covers some share."""
    sideways = column.sideways[face - 1] / column.thickness[face - 1]
    through = column.thickness[face - 1] / (column.upper[face - 1] + column.lower[face - 1])
    around = _DETOUR * np.mean(cell / np.sqrt(sideways * through))
    around += column.lower[face - 1] + column.upper[min(face, column.upper.size - 1)]
    return np.asarray(cover * whole * around / (around + (1 - cover) * whole))


def assemble(
    plate: Plate,
    column: Column,
    widths: tuple[Floats, Floats],
    cell: Floats,
    defects: Sequence[tuple[Defect, Floats]],
) -> Network:
    """Build the network on cells of some widths along x and y. Each defect has its coverage."""
    dx, dy = widths[0], widths[1][:, None]
    ones = np.ones((1, dy.size, dx.size))
    own = np.stack([column.capacity, 1 / column.upper, 1 / column.lower, *column.sideways.T])
    fields = own[..., None, None] * ones
    added = np.zeros(fields.shape[1:])  # resistance under each cell
    loss = np.zeros_like(added)
    for defect, cover in defects:
        top = column.face(defect.delay)
        if defect.kind == "delamination":
            added[top - 1] += _edge_resistance(column, top, cell, cover, defect.resistance)
            continue
        gap = slice(top, column.face(plate.delays[plate.first + 1]))
        filling = _VOID * own[:, gap]
        if defect.kind == "pocket":
            filling = _filling(plate, column, gap, cell)
        elif not plate.is_stack:
            loss[top - 1] += plate.heat_loss * cover
        fields[:, gap] += cover * (filling[..., None, None] - fields[:, gap])
    capacity, upper, lower, sheet_x, sheet_y = fields
    loss[0] += plate.heat_loss
    loss[-1] += plate.heat_loss / (1 + plate.heat_loss * (1 / lower[-1] + added[-1]))
    along_x, along_y, down = (np.zeros_like(added) for _ in range(3))
    down[:-1] = 1 / (1 / lower[:-1] + added[:-1] + 1 / upper[1:])
    half_x, half_y = dx / (2 * sheet_x), dy / (2 * sheet_y)
    along_x[..., :-1] = dy / (half_x[..., :-1] + half_x[..., 1:])
    along_y[:, :-1] = dx / (half_y[:, :-1] + half_y[:, 1:])
    area = dx * dy
    return Network(capacity * area, along_x, along_y, down * area, loss * area)


def _filling(plate: Plate, column: Column, gap: slice, cell: Floats) -> Floats:
    """Describe a pocket's cells, with the heat capacity that keeps them below the fastest rate."""
    thickness = column.thickness[gap]
    half = 2 * plate.gap_conductivity / thickness
    sheet = plate.gap_conductivity * thickness / plate.pixel_size**2
    slowed = (2 * half + 4 * sheet * (cell**-2.0).sum()) / column.fastest
    return np.stack([np.maximum(AIR_HEAT_CAPACITY * thickness, slowed), half, half, sheet, sheet])
