"""Comparing the rate at which a free-running camera films with the rate that was planned."""

from dataclasses import dataclass

import numpy as np

from photherm.devices.camera.frame_source import Frames
from photherm.devices.core.errors import DeviceError

# A film is a number of frames, so a fast camera ends it early. This share is far beyond a clock's
# error, and below the 4 % between an entry named "12 Hz" and its true 12.5 Hz.
_TOO_FAST = 0.02
# A slow camera only makes the film longer and coarser, so it is allowed more.
_TOO_SLOW = 0.1
# Every interval must be off the same way. With six, jitter or coarse timestamps hardly do that.
_INTERVALS = 6
# Seconds after which fewer intervals will do: those of so slow a camera are measured well.
_LONG_ENOUGH = 1.0


@dataclass(frozen=True)
class RateTrial:
    """For ``Camera.prepare``: film a few frames now, and fail unless they come at this rate.

    A plan that switches a source on before it starts filming does this first. ``frame_rate`` is
    in hertz.
    """

    frame_rate: float


class RateCheck:
    """Measures the first frames' rate by their timestamps, and raises if it is not ``planned``."""

    def __init__(self, planned: float, name: str) -> None:
        self._planned, self._name = planned, name
        self._times: list[float] = []
        self._numbers: list[int] = []
        self.passed = False

    def add(self, block: Frames) -> None:
        if self.passed:
            return
        self._times += block.timestamps.tolist()
        self._numbers += block.numbers.tolist()
        span = self._times[-1] - self._times[0]
        if len(self._times) <= _INTERVALS and span < _LONG_ENOUGH:
            return
        # In planned periods, and by exposures, so that a lost frame is no long interval.
        intervals = self._planned * np.diff(self._times) / np.diff(self._numbers)
        if (intervals < 1 / (1 + _TOO_FAST)).all() or (intervals > 1 / (1 - _TOO_SLOW)).all():
            measured = (self._numbers[-1] - self._numbers[0]) / span if span > 0 else np.inf
            raise DeviceError(
                f"{self._name} films at {measured:.4g} Hz, not at the planned {self._planned:g} "
                "Hz, so the film would not cover the shot as planned. Set frame_rate to a rate "
                "that it keeps, or check its window and the rate of its clock"
            )
        self.passed = True
