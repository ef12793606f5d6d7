"""The setup of a line scan."""

from typing import Annotated

from pydantic import Field

from photherm.analysis.inputs.heating import ScanSetup


class LineScanSetup(ScanSetup):
    """Speed and direction are measured, and no material data is needed.

    Attributes
    ----------
    threshold
        The contrast-to-noise ratio that a defect must reach.
    least_contrast
        The share by which it must also differ from the sound area.
    """

    threshold: Annotated[float, Field(ge=3)] = 6.0
    least_contrast: Annotated[float, Field(ge=0, lt=1)] = 0.002
