"""Setup of the blackbody readings."""

from typing import Self

from pydantic import model_validator

from photherm.analysis.inputs.altair import Kelvin
from photherm.analysis.inputs.quantities import Duration
from photherm.analysis.inputs.setup import Crop, Setup


class BlackbodySetup(Setup):
    """A blackbody, filmed at one temperature after another.

    Attributes
    ----------
    blackbody_temperatures
        In kelvin, in the order of filming. Without them, the whole recording is one reading.
    blackbody_interval
        Reading n, counted from 0, takes the frames from n to n + 1 times this many seconds.
    blackbody_region
        The rectangle that the blackbody fills; by default 20 by 20 pixels in the middle.
    """

    blackbody_temperatures: tuple[Kelvin, ...] = ()
    blackbody_interval: Duration | None = None
    blackbody_region: Crop | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.blackbody_temperatures) > 1 and self.blackbody_interval is None:
            raise ValueError("several blackbody_temperatures need blackbody_interval too")
        two = len(set(self.blackbody_temperatures)) == 2
        if two and not (self.band or self.kelvin_per_count):
            raise ValueError(
                'two temperatures need the camera\'s band too, such as ["3 um", "5 um"]; '
                "add it, or a third temperature"
            )
        return self
