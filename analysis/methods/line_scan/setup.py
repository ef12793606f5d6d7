"""The setup of a line scan."""

from typing import Annotated, ClassVar

from pydantic import Field

from photherm.analysis.inputs.quantities import DurationOrZero, Length, Time
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.inputs.untimed_shots import UntimedShots


class LineScanSetup(Setup):
    """Speed and direction are measured, and no material data is needed.

    Attributes
    ----------
    scan_start
        When the laser came on. Frames before it are known to be cold.
    threshold
        The contrast-to-noise ratio that a defect must reach.
    least_contrast
        The share by which it must also differ from the sound area.
    """

    onset_key: ClassVar[str | None] = "scan_start"

    pixel_size: Length
    scan_start: Time | None = None
    scan_start_std: DurationOrZero = 0.0
    untimed_shots: UntimedShots = None
    threshold: Annotated[float, Field(ge=3)] = 6.0
    least_contrast: Annotated[float, Field(ge=0, lt=1)] = 0.002
