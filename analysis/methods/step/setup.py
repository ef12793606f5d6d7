"""Setup of the step-heating methods."""

from typing import Annotated, ClassVar

from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    POSITIVE,
    DurationOrZero,
    Length,
    LengthOrZero,
    Time,
    si,
)
from photherm.analysis.inputs.radiometry import SurfaceSetup
from photherm.analysis.inputs.settings import Settings
from photherm.analysis.inputs.setup import Crop


class Bar(Settings):
    """A bar of rectangular section, in metres. The camera sees its length and width."""

    length: Length
    width: Length
    thickness: Length
    length_std: LengthOrZero = 0.0
    width_std: LengthOrZero = 0.0
    thickness_std: LengthOrZero = 0.0

    @property
    def slenderness(self) -> float:
        """Length times perimeter over the section's area."""
        return 2 * self.length * (1 / self.width + 1 / self.thickness)


class StepSetup(SurfaceSetup):
    """A bar that is heated at one end from ``heating_start`` to the last frame.

    Attributes
    ----------
    bar_region
        The bar's rectangle in the whole image. Without it the bar is sought.
    flux
        What enters the heated end, in W/m². It gives the conductivity and the heat loss.
    fit_from
        Seconds of heating that are left out of the fit. Each method has its own default.
    """

    onset_key: ClassVar[str | None] = "heating_start"

    pixel_size: Length
    heating_start: Time
    heating_start_std: DurationOrZero = 0.0
    bar: Bar
    bar_region: Crop | None = None
    flux: Annotated[float, si("W/m^2"), POSITIVE] | None = None
    flux_std: Annotated[float, si("W/m^2"), NOT_NEGATIVE] = 0.0
    fit_from: DurationOrZero | None = None
