"""When each kind of heating happened. Methods and the timing of shots share these settings."""

from typing import Annotated, ClassVar

from pydantic import Field

from photherm.analysis.inputs.quantities import DurationOrZero, Length, Time
from photherm.analysis.inputs.setup import Heating, Setup
from photherm.analysis.inputs.untimed_shots import UntimedShots


class FlashSetup(Setup):
    """When the lamp fired, and for how long, in seconds."""

    onset_key: ClassVar[str | None] = "flash_time"
    heating: ClassVar[Heating] = "flash"

    flash_time: Time
    flash_time_std: DurationOrZero = 0.0
    flash_duration: DurationOrZero = 0.0
    untimed_shots: UntimedShots = None


class ScanSetup(Setup):
    """``scan_start`` is when a moving laser came on. Frames before it are known to be cold."""

    onset_key: ClassVar[str | None] = "scan_start"
    heating: ClassVar[Heating] = "scan"

    pixel_size: Length
    scan_start: Time | None = None
    scan_start_std: DurationOrZero = 0.0
    untimed_shots: UntimedShots = None


class PulseSetup(Setup):
    """When each laser pulse began, and the uncertainty of an offset that all of them share."""

    pixel_size: Length
    pulse_times: Annotated[tuple[Time, ...], Field(min_length=1)] | None = None
    pulse_time_std: DurationOrZero = 0.0
    untimed_shots: UntimedShots = None


HEATING_BY_KEY: dict[str, type[Setup]] = {
    "pulse_times": PulseSetup,
    "scan_start": ScanSetup,
    "flash_time": FlashSetup,
}
"""The key by which a run's setup says when it was heated. The first that it holds counts."""
