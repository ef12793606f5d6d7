"""From a GigE camera's frame ids and clock ticks to exposure numbers and seconds."""

import logging
from typing import Any

from photherm.devices.core.errors import DeviceError

_log = logging.getLogger(__name__)
# GigE Vision 1 counts frames in 16 bits.
_LAST_SHORT_ID = 0xFFFF
# A first id that is further on than this says that the ids did not restart, not that so many
# frames were lost.
_MOST_LOST_AT_THE_START = 100
# The two clocks may differ by these seconds of delay in transit, and this share. A wrong tick
# frequency is off by a factor.
_TRANSIT, _CLOCK_TOLERANCE = 0.5, 0.05
# Seconds by which time goes on at least, between two acquisitions.
_LEAST_STEP = 1e-6


def ids_apart(earlier: int, later: int) -> int:
    """Count exposures from one id to another. Ids of 16 bits go from 65535 to 1, or to 0."""
    step = later - earlier
    if earlier <= _LAST_SHORT_ID and step < -(_LAST_SHORT_ID // 2):
        return step + _LAST_SHORT_ID + (later == 0)
    return step


class Numbering:
    """Numbers the exposures of one acquisition from 0.

    Parameters
    ----------
    first_id
        The id with which this camera is known to begin every acquisition. Without it the count
        begins at the first frame of which any packet arrives.
    """

    def __init__(self, first_id: int | None) -> None:
        self._first_id = first_id
        self._last: tuple[int, int] | None = None

    def begin_after(self, frame_id: int) -> None:
        """Leave a stale frame out of the count."""
        self._last = frame_id, -1

    def number(self, frame_id: int) -> int | None:
        """Return a frame's number, or None if its id does not advance."""
        if self._last is None:
            lost = 0 if self._first_id is None else ids_apart(self._first_id, frame_id)
            number = lost if 0 <= lost <= _MOST_LOST_AT_THE_START else 0
        elif (step := ids_apart(self._last[0], frame_id)) > 0:
            number = self._last[1] + step
        else:
            return None
        self._last = frame_id, number
        return number


class Timebase:
    """The camera's clock in seconds, made to run on from one acquisition to the next."""

    def __init__(self, tick_frequency: float | None, name: str) -> None:
        self._frequency, self._name = tick_frequency, name
        self._restarts = False
        self._offset = 0.0
        # Each is the camera's time and the computer's.
        self._first: tuple[float, float] | None = None
        self._last: tuple[float, float] | None = None

    def seconds(self, frame: Any) -> float:
        """Return the time of a whole frame."""
        if self._frequency:
            own = frame.timestamp_ticks / self._frequency
        elif frame.timestamp_ns not in (0, frame.system_timestamp_ns):
            own = frame.timestamp_ns / 1e9
        else:  # telegenicam put the time of arrival in its place
            raise DeviceError(f"{self._name} does not tell its clock's rate; set tick_frequency")
        arrival = frame.system_timestamp_ns / 1e9
        if self._last and self._first is None:
            self._restarts |= own + self._offset <= self._last[0]
            if self._restarts:
                self._offset = self._last[0] + max(arrival - self._last[1], _LEAST_STEP) - own
        elif self._last and own + self._offset <= self._last[0]:
            raise DeviceError(f"{self._name}'s timestamps do not increase, at {own:g} s")
        self._last = float(own + self._offset), arrival
        self._first = self._first or self._last
        return self._last[0]

    def end_acquisition(self) -> None:
        """Compare the two clocks, for a wrong tick frequency would scale every diffusivity."""
        if self._first and self._last:
            own, host = self._last[0] - self._first[0], self._last[1] - self._first[1]
            if abs(own - host) > _TRANSIT + _CLOCK_TOLERANCE * host:
                message = (
                    "%s counted %.3g s while the computer counted %.3g s; check tick_frequency"
                )
                _log.warning(message, self._name, own, host)
        self._first = None
