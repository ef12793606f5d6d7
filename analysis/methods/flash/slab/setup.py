"""The setup of the single-slab flash method."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    Diffusivity,
    DurationOrZero,
    HeatCapacity,
    Length,
    LengthOrZero,
    si,
)
from photherm.analysis.methods.flash.setup import CoatedSetup


class SlabSetup(CoatedSetup):
    """One homogeneous plate: give ``thickness`` to find ``diffusivity``, or the reverse.

    Attributes
    ----------
    face
        The one that was filmed. The flash lights the front.
    flash_duration_std
        With it, the pulse's length is fitted, as its time is with ``flash_time_std``.
    heat_capacity
        Of the plate, in J/m³/K. It matters only under a ``coating``.
    """

    refits_onset: ClassVar[bool] = True
    """A flash time that was detected is only a first guess, which the fit refines."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("thickness", "diffusivity"),)
    """Giving one of these displaces the other, if a stored run holds it."""

    face: Literal["front", "rear"]
    thickness: Length | None = None
    thickness_std: LengthOrZero = 0.0
    diffusivity: Diffusivity | None = None
    diffusivity_std: Annotated[float, si("m^2/s"), NOT_NEGATIVE] = 0.0
    flash_duration_std: DurationOrZero = 0.0
    heat_capacity: HeatCapacity | None = None
    heat_capacity_std: Annotated[float, si("J/m^3/K"), NOT_NEGATIVE] = 0.0

    @model_validator(mode="after")
    def _one_unknown(self) -> Self:
        if (self.thickness is None) == (self.diffusivity is None):
            raise ValueError("give either thickness or diffusivity: the other is what is measured")
        return self

    def to_table(self) -> dict[str, Any]:
        """Return the settings. For a rear face, a pulse that was left open stays so."""
        left_open = {"flash_duration", "flash_duration_std"} - self.model_fields_set
        table = super().to_table()
        return {k: v for k, v in table.items() if self.face == "front" or k not in left_open}

    @property
    def quantity(self) -> tuple[str, str, float]:
        """The name and unit of what is measured, and the size of its exponent in a/L²."""
        return ("diffusivity", "m^2/s", 1.0) if self.thickness else ("thickness", "m", 0.5)

    def measured(self, rate: Any) -> Any:
        """Turn a/L², in 1/s, into whichever of the two was not given."""
        return rate * self.thickness**2 if self.thickness else (self.diffusivity / rate) ** 0.5
