"""The setup of the single-slab flash method."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from photherm.analysis.inputs.heating import FlashSetup
from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    Diffusivity,
    Length,
    LengthOrZero,
    si,
)


class SlabSetup(FlashSetup):
    """One homogeneous plate: give ``thickness`` to find ``diffusivity``, or the reverse."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("thickness", "diffusivity"),)
    """Giving one of these displaces the other, if a stored run holds it."""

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
