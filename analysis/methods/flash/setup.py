"""Setups of the flash methods."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from photherm.analysis.inputs.materials import Layer
from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    Conductivity,
    Diffusivity,
    DurationOrZero,
    HeatLoss,
    Length,
    LengthOrZero,
    Time,
    si,
)
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.inputs.untimed_shots import UntimedShots


class FlashSetup(Setup):
    """When the lamp fired, and for how long, in seconds."""

    onset_key: ClassVar[str | None] = "flash_time"

    flash_time: Time
    flash_time_std: DurationOrZero = 0.0
    flash_duration: DurationOrZero = 0.0
    untimed_shots: UntimedShots = None


class StackSetup(FlashSetup):
    """A stack of layers with an unknown resistance under the first.

    Attributes
    ----------
    layers
        From the lit face inwards. The first layer's thickness is that of a sound spot.
    heat_loss
        h on both faces, in W/m²/K. The default, still air, is reported as an assumption.
    gap_conductivity
        Says that defects are gaps cut out of the first layer, filled with this, in W/m/K.
    """

    layers: Annotated[tuple[Layer, ...], Field(min_length=2)]
    heat_loss: HeatLoss = 10.0
    heat_loss_std: HeatLoss = 0.0
    gap_conductivity: Conductivity | None = None
    gap_conductivity_std: Annotated[float, si("W/m/K"), NOT_NEGATIVE] = 0.0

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


class SlabSetup(FlashSetup):
    """One homogeneous plate: give ``thickness`` to find ``diffusivity``, or the reverse."""

    face: Literal["front", "rear"]
    thickness: Length | None = None
    thickness_std: LengthOrZero = 0.0
    diffusivity: Diffusivity | None = None
    diffusivity_std: Annotated[float, si("m^2/s"), NOT_NEGATIVE] = 0.0

    @model_validator(mode="after")
    def _one_unknown(self) -> Self:
        if (self.thickness is None) == (self.diffusivity is None):
            raise ValueError("give either thickness or diffusivity: the other is what is measured")
        return self
