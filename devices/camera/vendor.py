"""A camera that only its vendor's software can record."""

from pathlib import Path
from typing import Any

from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.device import Camera
from photherm.devices.camera.frame_source import Frames, Sensor
from photherm.devices.camera.rate_check import RateTrial
from photherm.devices.camera.rehearsal import CameraRehearsal
from photherm.devices.core.errors import LimitError
from photherm.devices.core.rehearsal import Rehearsal, Timeline
from photherm.devices.core.status import Job
from photherm.devices.daq.device import Daq


class NoFrames:
    """The source of such a camera: it says what the frames will be, and delivers none."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor

    def start(self, frame_rate: float, *, triggered: bool) -> None:
        """The vendor's software is started by hand."""

    def read(self, timeout: float) -> Frames | None:
        return None

    def stop(self) -> None:
        """The vendor's software is stopped by hand."""


class VendorCamera(Camera):
    """Takes part in a shot, and leaves a run without frames, to which a file is attached later.

    Parameters
    ----------
    start_line
        A DAQ line that is pulsed once as each shot begins, to start the vendor's recording.
    settings
        Those of `Camera`.
    """

    def __init__(
        self,
        source: NoFrames,
        folder: Path,
        *,
        daq: Daq | None = None,
        start_line: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(source, folder, daq=daq, **settings)
        self.start_line = start_line
        if daq and start_line:
            daq.claim(start_line, f"{self.name}'s start_line")

    def refuse(self, purpose: str) -> LimitError:
        """Return the error for something that cannot be done without live frames."""
        return LimitError(
            f"{purpose} needs live frames, but only its vendor's software can record {self.name}. "
            "It serves the flash, spot and line-scan plans; analyse other recordings as files"
        )

    def rehearsal(self, timeline: Timeline) -> Rehearsal:
        return CameraRehearsal(self, timeline, stored=False)

    def trigger(self, frames: int = 1) -> Job:
        raise self.refuse("a snapshot")

    def prepare(self, acquisition: Acquisition | RateTrial) -> Job:
        if isinstance(acquisition, RateTrial) or (
            acquisition.triggers is None and acquisition.cue is None
        ):
            raise self.refuse("this plan")
        return super().prepare(acquisition)

    def kickoff(self) -> Job:
        self._job = Job(self.name, lambda _: None)
        self._job.wait()
        return self._job
