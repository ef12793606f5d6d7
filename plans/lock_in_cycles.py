"""What the plans for periodic heating share: their timing, and one run for each period."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bluesky.utils import MsgGenerator

from photherm.analysis import InputError
from photherm.devices import (
    Camera,
)
from photherm.plans.stubs import (
    Quantity,
    positive,
    rest_until,
    whole,
)

Until = Callable[[], bool] | None

BASELINE_FRAMES = 2  # before the first heat, from which the camera's offsets are taken
_FEWEST_PERIODS = 2  # with fewer, a wave cannot be told from a trend
_FEWEST_FRAMES = 7  # to a period: with fewer, a square wave's third harmonic is not sampled


@dataclass(frozen=True)
class Cycles:
    """One run's timing, in SI."""

    period: float
    periods: int
    settling_periods: int
    frame_rate: float

    @property
    def count(self) -> int:
        return self.settling_periods + self.periods

    @property
    def frames(self) -> int:
        return BASELINE_FRAMES + math.ceil(self.count * self.period * self.frame_rate)

    @property
    def timing(self) -> dict[str, float]:
        """What the methods need to know."""
        return {
            "period": self.period,
            "heating_start": 0.0,
            "settling_periods": self.settling_periods,
        }


def checked_cycles(
    period: Quantity | Sequence[Quantity], periods: int, settling: int, rate: float, until: object
) -> list[Cycles]:
    """Check the arguments that both plans take, and return the timing of each run."""
    given: Any = period
    if not isinstance(getattr(given, "magnitude", given), list | tuple | range | np.ndarray):
        given = [given]
    if not (lengths := [positive("period", one, "s") for one in given]):
        raise InputError("period is an empty list; give one period or more")
    if (count := whole("periods", periods)) < _FEWEST_PERIODS:
        raise InputError(f"periods must be {_FEWEST_PERIODS} or more, to tell a wave from a trend")
    if not positive("settling_periods", settling, "", or_zero=True).is_integer():
        raise InputError(f"settling_periods must be a whole number, not {settling!r}")
    if min(lengths) * rate < _FEWEST_FRAMES:
        raise InputError(
            f"a period of {min(lengths):g} s is too near the frame interval of {1 / rate:.3g} s. "
            f"It needs {_FEWEST_FRAMES} frames or more; lengthen it, or raise frame_rate"
        )
    if until is not None and not callable(until):
        raise InputError("until must be a function, or a Convergence")
    return [Cycles(length, count, int(settling), rate) for length in lengths]


def in_turn(
    runs: Sequence[MsgGenerator[str]], camera: Camera, cooling: float
) -> MsgGenerator[list[str]]:
    uids: list[str] = []
    for run in runs:
        if uids:
            yield from rest_until(camera.clock, camera.clock.now() + cooling, "cooling")
        uids.append((yield from run))
    return uids


def sweep_metadata(cycles: Sequence[Cycles], md: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the user's metadata, with a key that the runs of several periods share."""
    return ({"sweep": str(uuid.uuid4())} if cycles[1:] else {}) | dict(md or {})
