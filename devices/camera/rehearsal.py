"""The camera in a preflight."""

from typing import Any

from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.frame_file import frame_bytes
from photherm.devices.core.rehearsal import Rehearsal, Timeline


class CameraRehearsal(Rehearsal):
    """Counts the time of filming and, if the frames are ``stored`` here, their number and size."""

    def __init__(self, device: Any, timeline: Timeline, *, stored: bool = True) -> None:
        super().__init__(device, timeline)
        self._stored = stored
        self._prepared: Acquisition | None = None
        self._filming_until = 0.0

    def prepare(self, value: Any) -> None:
        self._prepared = value if isinstance(value, Acquisition) else None

    def kickoff(self) -> None:
        timeline, acquisition, self._prepared = self.timeline, self._prepared, None
        if acquisition is None:
            return
        if self._stored:
            timeline.frames += acquisition.frames
            timeline.disk += acquisition.frames * frame_bytes(self.device.source.sensor)
        timeline.open_ended |= acquisition.until is not None
        if acquisition.triggers is None:
            self._filming_until = timeline.time + acquisition.frames / acquisition.frame_rate

    def complete(self) -> None:
        self.timeline.pass_time(max(self._filming_until, self.timeline.busy_until))

    def trigger(self) -> None:
        taken_at = self.timeline.time + 1 / self.device.frame_rate.get()
        self.timeline.busy_until = max(self.timeline.busy_until, taken_at)
