"""Comparing the rate at which a free-running camera films with the rate that was planned."""

import logging
from dataclasses import dataclass

import numpy as np

from photherm.devices.camera.frame_source import Frames
from photherm.devices.core.errors import DeviceError

_log = logging.getLogger(__name__)
# The share by which the rates may differ: far beyond a clock's error, and below the 4 % between
# an entry named "12 Hz" and its true 12.5 Hz. A film is a number of frames, so a faster camera
# would end it early, and is refused.
_TOLERANCE = 0.02
# A slower one still covers the shot, with true times. It is warned of, and refused only once it
# would give fewer than this share of the planned frames in a second.
_LEAST_SHARE = 0.75
# Every interval must be off the same way. With six, jitter or coarse timestamps hardly do that.
_INTERVALS = 6
# Seconds after which fewer intervals will do: those of so slow a camera are measured well.
_LONG_ENOUGH = 1.0


@dataclass(frozen=True)
class RateTrial:
    """For ``Camera.prepare``: film a few frames now, and fail unless they come at this rate.

    A plan that switches a source on before it starts filming does this first.

    Parameters
    ----------
    frame_rate
        In hertz.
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
        measured = (self._numbers[-1] - self._numbers[0]) / span if span > 0 else np.inf
        found = f"{self._name} films at {measured:.4g} Hz, not at the planned {self._planned:g} Hz"
        if intervals.max() < 1 / (1 + _TOLERANCE) or intervals.min() > 1 / _LEAST_SHARE:
            raise DeviceError(
                f"{found}, so nothing was fired. Set frame_rate to a rate that it keeps, or "
                "check its window and the rate of its clock"
            )
        if intervals.min() > 1 + _TOLERANCE:
            _log.warning("%s. The film will be longer and coarser.", found)
        self.passed = True
