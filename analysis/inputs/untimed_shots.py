"""The setting for a camera that did not follow the DAQ's clock."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator

from photherm.analysis.inputs.quantities import Time


def _in_order(starts: tuple[float, ...]) -> tuple[float, ...]:
    if any(second <= first for first, second in pairwise(starts)):
        raise ValueError("the times must increase")
    return starts


UntimedShots = Annotated[tuple[Time, ...], AfterValidator(_in_order)] | None
"""When each shot was to start. The setup's times are then only those that were planned: each shot
comes later by an unknown amount, which is found in the frames. It is empty once that is done."""
