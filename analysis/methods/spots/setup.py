"""Settings of the flying-spot methods."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from photherm.analysis.inputs.heating import PulseSetup
from photherm.analysis.inputs.quantities import Duration, Position


class SpotsSetup(PulseSetup):
    """Laser pulses on one spot after another.

    Attributes
    ----------
    pulse_times, pulse_duration
        The start of each pulse, and their length. What is left out is detected in the frames.
    pulse_time_std
        The uncertainty of an offset that all ``pulse_times`` share.
    spot_targets
        Where each pulse was aimed. This only places, in the maps, the spots that were not seen.
    spot_lifetime
        For how long after its pulse's end a spot is followed, at most.
    spot_radius
        How far from its centre, in pixels, a spot is followed, at most.
    spot_tolerance
        The root-mean-square residual beyond noise, as a share of the peak, that flags a spot.
    """

    pulse_duration: Duration | None = None
    spot_targets: tuple[tuple[Position, Position], ...] | None = None
    spot_lifetime: Duration = 1.0
    spot_radius: Annotated[int, Field(ge=8, le=256)] = 40
    spot_tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.01

    @model_validator(mode="after")
    def _pulses_follow_each_other(self) -> Self:
        for first, second in pairwise(self.pulse_times or ()):
            if second <= first:
                raise ValueError(f"pulse_times must increase, but {second:g} follows {first:g}")
            if second - first < 0.999 * (self.pulse_duration or 0):
                raise ValueError(
                    f"pulses of {self.pulse_duration:g} s at {first:g} s and {second:g} s overlap; "
                    "a bare pulse_duration is in seconds"
                )
        if self.pulse_times and len(self.spot_targets or self.pulse_times) != len(self.pulse_times):
            raise ValueError("spot_targets must hold one [x, y] for each of the pulse_times")
        return self
