"""A stored recording in the camera's place."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.devices.camera.frame_source import Frames, Sensor
from photherm.devices.core.errors import DeviceError
from photherm.devices.core.running_time import Deadline
from photherm.simulators.core.world import World

# A block is at most 2 MB of pixels, and few enough frames that a plan can react between two.
_BLOCK_PIXELS, _BLOCK_FRAMES = 2**20, 64
# Seconds between two looks at the wires, and the most that heating is awaited after the triggers.
_NAP, _SETTLING = 0.005, 0.5
_NO_MORE = np.iinfo(np.int32).max


class ReplayCamera:
    """Delivers a recording's own frames, with their own spacing. None is made up or repeated.

    When triggered, it slides the recording along the bench's clock until the recorded onset meets
    the start of the bench's heating, and answers each trigger with the nearest frame. When free,
    it goes on from where it last stopped.

    Parameters
    ----------
    onset
        Returns the start of heating on the recording's axis. It is called only if needed.
    heating
        Returns when, on the bench's clock, heating starts after a given instant, if it does.
    """

    keeps_rate = True  # a trial of its rate would use frames of the recording up

    def __init__(
        self,
        world: World,
        recording: Recording,
        sensor: Sensor,
        line: str | None,
        onset: Callable[[], float],
        heating: Callable[[float], float | None],
    ) -> None:
        self.world, self.recording, self.sensor = world, recording, sensor
        self._line, self._onset, self._heating = line or "", onset, heating
        self._block = max(1, min(_BLOCK_FRAMES, _BLOCK_PIXELS // int(np.prod(sensor.shape))))
        self._armed_at: float | None = None
        self._rate, self._shift, self._cursor = 1.0, 0.0, 0
        self._queue: NDArray[np.int64] | None = None
        """Rows of the frame's index in the recording and its exposure's number."""

    def start(self, frame_rate: float, *, triggered: bool) -> None:
        self._armed_at, self._rate, self._queue = self.world.clock.now(), frame_rate, None
        if triggered:
            return
        if self._cursor >= len(self.recording):
            raise DeviceError(f"{self.recording.source} has been played to its end")
        left = self.recording.time[self._cursor :]
        self._shift = self._armed_at - left[0]
        slots = np.arange(round((left[-1] - left[0]) * frame_rate) + 1) / frame_rate
        self._queue = self._match(left[0] + slots, self._cursor)

    def stop(self) -> None:
        self._armed_at = None

    def _match(self, wanted: Floats, first: int = 0) -> NDArray[np.int64]:
        """Pair instants on the recording's axis with the frames that are nearest to them."""
        times = self.recording.time[first:]
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
        distance = np.abs(times[nearest] - wanted)
        order = np.argsort(distance, kind="stable")
        order = order[distance[order] < 0.75 / self._rate]
        frames, best = np.unique(nearest[order], return_index=True)
        return np.stack([first + frames, order[best]], axis=1).astype(np.int64)

    def _align(self, armed_at: float) -> NDArray[np.int64] | None:
        edges = self.world.wires[self._line].rising_edges
        if not (edges := edges[edges >= armed_at]).size:
            return None
        times = self.recording.time
        deadline = Deadline(_SETTLING)
        while (heating := self._heating(armed_at)) is None and not deadline.passed:
            time.sleep(_NAP)  # the DAQ emulator sets its lines one after another
        self._shift, phase = edges[0] - times[0], 0.0
        if heating is not None:
            self._shift = heating - (onset := self._onset())
            # Triggers that fall midway between frames would pick either neighbour at random.
            anchor = times[min(int(np.searchsorted(times, onset)), len(times) - 1)] + self._shift
            phase = anchor - edges[np.abs(edges - anchor).argmin()]
            phase = phase if abs(phase) < 1 / self._rate else 0.0
        queue = self._match(edges + phase - self._shift)
        if not len(queue):
            raise DeviceError(f"{self.recording.source} has no frames in this shot; check onset")
        frame, number = queue[0]
        self.sensor = replace(
            self.sensor, latency=float(times[frame] + self._shift - edges[number])
        )
        return queue

    def read(self, timeout: float) -> Frames | None:
        try:
            return self._read(timeout)
        except InputError as error:
            raise DeviceError(f"the replayed camera failed: {error}") from error

    def _read(self, timeout: float) -> Frames | None:
        if (armed_at := self._armed_at) is not None and self._queue is None:
            self._queue = self._align(armed_at)
        if armed_at is None or self._queue is None:
            time.sleep(min(timeout, _NAP))
            return None
        if not len(self._queue):
            # A number past any acquisition's last tells the camera that the rest will not come.
            blank = np.zeros((1, *self.sensor.shape), self.sensor.dtype)
            return Frames(blank, self.recording.time[-1:], np.array([_NO_MORE], np.int64))
        frames, numbers = self._queue[: self._block].T
        times = self.recording.time[frames]
        self.world.clock.run_until(times[-1] + self._shift, timeout)
        if not (due := int(np.searchsorted(times + self._shift, self.world.clock.now(), "right"))):
            return None
        runs = np.split(frames[:due], np.flatnonzero(np.diff(frames[:due]) > 1) + 1)
        pixels = np.concatenate([self.recording.read(int(r[0]), int(r[-1]) + 1) for r in runs])
        self._queue, self._cursor = self._queue[due:], int(frames[due - 1]) + 1
        return Frames(pixels.astype(self.sensor.dtype), times[:due], numbers[:due])
