"""Setups of the contrast images. None needs any setting."""

from typing import Annotated, ClassVar

from pydantic import Field

from photherm.analysis.inputs.quantities import DurationOrZero, Time
from photherm.analysis.inputs.setup import Heating, Setup


class ContrastSetup(Setup):
    """When the lamp fired and for how long, in seconds. The frames can tell the first."""

    onset_key: ClassVar[str | None] = "flash_time"
    heating: ClassVar[Heating] = "flash"

    flash_time: Time | None = None
    flash_time_std: DurationOrZero = 0.0
    flash_duration: DurationOrZero = 0.0


class TsrSetup(ContrastSetup):
    """``degree`` is that of the polynomial in ln t."""

    degree: Annotated[int, Field(ge=2, le=12)] = 7


class PptSetup(ContrastSetup):
    """``harmonics`` is how many multiples of 1/duration are given."""

    harmonics: Annotated[int, Field(ge=1, le=64)] = 16


class PctSetup(ContrastSetup):
    """``components`` is how many singular vectors are given."""

    components: Annotated[int, Field(ge=1, le=32)] = 6
