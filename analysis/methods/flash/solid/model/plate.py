"""A sound plate, the defects that it may hold, and its exact response to heat from above.

Depths are given as a *delay*, the integral of dz/√a from the lit face, in √s. It is what the
surface's cooling measures, and cells of equal delay resolve every material equally well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.setup import DefectKind
from photherm.analysis.methods.flash.solid.model.outline import Outline
from photherm.analysis.models.quadrupole import Ply, transfer

Complexes = NDArray[np.complex128]
AIR_CONDUCTIVITY, AIR_HEAT_CAPACITY = 0.026, 1200.0  # W/m/K and J/m³/K at room temperature


@dataclass(frozen=True, eq=False)
class Defect:
    """A flat defect at some ``delay``. Only a delamination has a ``resistance`` of its own."""

    kind: DefectKind
    outline: Outline
    delay: float
    resistance: float


@dataclass(frozen=True, eq=False)
class Plate:
    """Layers from the lit face inwards, in SI.

    Attributes
    ----------
    sideways
        Each layer's conductivities along x and y, divided by a pixel's area.
    first
        The index of the sample's first layer: 1 under a coating, else 0.
    contact
        The resistance under that layer, where it is sound.
    gap_conductivity
        Of what fills a pocket.
    """

    thickness: Floats
    conductivity: Floats
    heat_capacity: Floats
    sideways: Floats
    first: int
    contact: float
    heat_loss: float
    gap_conductivity: float
    pixel_size: float

    @cached_property
    def delays(self) -> Floats:
        """The delay of the lit face, of each interface and of the rear."""
        each = self.thickness * np.sqrt(self.heat_capacity / self.conductivity)
        return np.append(0.0, each.cumsum())

    @property
    def is_stack(self) -> bool:
        """Whether anything lies behind the first layer."""
        return self.thickness.size > self.first + 1

    @property
    def diffusivities(self) -> Floats:
        """Those of the first layer along x and y, in square pixels per second."""
        return np.asarray(self.sideways[self.first] / self.heat_capacity[self.first])

    def depth(self, delay: float) -> float:
        """Convert a delay into metres under the coating."""
        faces = np.r_[0, self.thickness.cumsum()]
        return float(np.interp(delay, self.delays, faces) - faces[self.first])

    def own_resistance(self, delay: float) -> float:
        """Return the resistance of all that lies above a delay."""
        resistances = np.r_[0, (self.thickness / self.conductivity).cumsum()]
        return float(np.interp(delay, self.delays, resistances))

    def gap(self, defect: Defect) -> float:
        """Return how much of the first layer is missing behind a hole or a pocket, in metres."""
        return float(self.thickness[self.first] - self.depth(defect.delay))

    def resistance(self, defect: Defect) -> float:
        """Return the resistance across a defect of any kind, in m²K/W."""
        if defect.kind == "delamination":
            return defect.resistance
        return np.inf if defect.kind == "hole" else self.gap(defect) / self.gap_conductivity

    def _plies(self) -> list[Ply]:
        contacts = self.contact * (np.arange(self.thickness.size) == self.first)
        columns = self.thickness, self.conductivity, self.heat_capacity, contacts
        return [Ply(*row) for row in zip(*columns, strict=True)]

    def sound_transfer(self, p: Complexes, rates: Floats | None = None) -> Complexes:
        """Return the lit face's temperature over the absorbed flux, in the Laplace domain.

        With ``rates`` there is a row for each ripple in the flux that the first layer evens out
        at that rate, in 1/s. The other layers are taken to share its ratio of x to y.
        """
        plies = self._plies()
        if rates is not None:
            mean = np.sqrt(self.sideways.prod(axis=1))
            squares = rates[:, None] * self.heat_capacity[self.first] / mean[self.first]
            leaks: Any = mean[:, None, None] * squares / p
            plies = [
                ply._replace(heat_capacity=ply.heat_capacity + leak)
                for ply, leak in zip(plies, leaks, strict=True)
            ]
        return transfer(p, plies, self.heat_loss)

    def wide_transfer(self, p: Complexes, defect: Defect) -> Complexes:
        """Return the same over the defect, if it were infinitely wide."""
        plies = self._plies()
        n = int(np.clip(np.searchsorted(self.delays, defect.delay), 1, len(plies))) - 1
        share = (defect.delay - self.delays[n]) / (self.delays[n + 1] - self.delays[n])
        cover = [*plies[:n], plies[n]._replace(thickness=share * self.thickness[n], resistance=0.0)]
        rest = plies[n]._replace(thickness=(1 - share) * self.thickness[n])
        if defect.kind == "hole":
            return transfer(
                p, cover, self.heat_loss, rear="adiabatic" if self.is_stack else "convective"
            )
        if defect.kind == "pocket":
            rest = Ply(rest.thickness, self.gap_conductivity, AIR_HEAT_CAPACITY)
        else:
            cover[-1] = cover[-1]._replace(resistance=defect.resistance)
        return transfer(p, [*cover, rest, *plies[n + 1 :]], self.heat_loss)

    def carried(self, defect: Defect, source: "Plate") -> Defect:
        """Return a defect of a slightly different plate, at the same place within its layer."""
        return replace(defect, delay=float(np.interp(defect.delay, source.delays, self.delays)))
