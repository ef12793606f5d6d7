"""Setups of the flash methods."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from photherm.analysis.inputs.heating import FlashSetup
from photherm.analysis.inputs.materials import Coating, Layer
from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    Conductivity,
    Duration,
    HeatLoss,
    si,
)

DefectKind = Literal["delamination", "hole", "pocket"]


class CoatedSetup(FlashSetup):
    """A flash on a sample that may be painted, and may still be warm from earlier flashes.

    Attributes
    ----------
    coating
        A paint on the lit face. Depths and thicknesses count from under it.
    earlier_flashes
        How many seconds before this flash each earlier one heated the same sample.
    earlier_energies
        Their energies as shares of this flash's. By default all are equal.
    """

    coating: Coating | None = None
    earlier_flashes: tuple[Duration, ...] = ()
    earlier_energies: tuple[PositiveFloat, ...] = ()

    @model_validator(mode="after")
    def _one_energy_each(self) -> Self:
        if self.earlier_flashes and len(self.earlier_energies) not in (
            0,
            len(self.earlier_flashes),
        ):
            raise ValueError("earlier_energies needs one share for each of earlier_flashes")
        return self

    @property
    def earlier(self) -> tuple[tuple[float, float], ...]:
        """Each earlier flash's lead in seconds, and its share of this one's energy."""
        energies = self.earlier_energies or (1.0,) * len(self.earlier_flashes)
        return tuple(zip(self.earlier_flashes, energies, strict=False))


class StackSetup(CoatedSetup):
    """One plate or a stack of layers, with defects in or under the first.

    Attributes
    ----------
    layers
        From the lit face inwards. The first layer's thickness is that of a sound spot.
    heat_loss
        h on both faces, in W/m²/K. The default, still air, is reported as an assumption.
    gap_conductivity
        Says that defects are gaps cut out of the first layer, filled with this, in W/m/K.
    defect_kind
        A "delamination" is a resistance with no thickness. Behind a "hole" the rest of the first
        layer is gone, and behind a "pocket" it is replaced by ``gap_conductivity``.
    """

    layers: Annotated[tuple[Layer, ...], Field(min_length=1)]
    heat_loss: HeatLoss = 10.0
    heat_loss_std: HeatLoss = 0.0
    gap_conductivity: Conductivity | None = None
    gap_conductivity_std: Annotated[float, si("W/m/K"), NOT_NEGATIVE] = 0.0
    defect_kind: DefectKind | None = None

    @property
    def assumptions(self) -> list[str]:
        """Warnings about inputs that were left to their defaults."""
        if "heat_loss" in self.model_fields_set:
            return []
        return [
            f"heat_loss was not given, so still air ({self.heat_loss:g} W/m²/K) is assumed. "
            "It competes with 1/resistance: large resistances depend on it."
        ]


class BayesSetup(StackSetup):
    """``refine = false`` stops at the best node of the fine grids, as the paper does."""

    refine: bool = True
