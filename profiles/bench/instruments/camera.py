"""The ``[camera]`` section, and the table of sources for its frames."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import Duration, Frequency, Length
from photherm.analysis.inputs.settings import Settings, by_kind
from photherm.devices.camera.device import Camera
from photherm.devices.camera.frame_source import FrameSource
from photherm.devices.daq.device import Daq
from photherm.profiles.bench.instruments.base import Instrument, Rig
from photherm.simulators.instruments.camera import CameraModel, SimulatedCamera

SOURCES = {
    "simulated": "photherm.profiles.bench.instruments.camera:SimulatedSource",
    "file": "photherm.profiles.bench.instruments.replay:ReplaySettings",
    "gige": "photherm.profiles.bench.instruments.gige:GigeSettings",
    "vendor": "photherm.profiles.bench.instruments.vendor:VendorSettings",
}


class SourceSettings(Settings):
    """The ``[camera.source]`` table."""

    simulated: ClassVar[bool] = False

    @abstractmethod
    def open(self, camera: "CameraSettings", rig: Rig) -> FrameSource:
        """Connect, and leave with ``rig.cleanup`` whatever must be closed."""

    def device(self, camera: "CameraSettings", rig: Rig, **settings: Any) -> Camera:
        """Connect, and return the device, with the ``settings`` that every `Camera` takes."""
        daq = rig.device("daq", Daq, "camera") if camera.trigger_line else None
        return Camera(self.open(camera, rig), rig.data.frames, daq=daq, **settings)


class SimulatedSource(SourceSettings, CameraModel):
    """A camera that looks at the virtual sample."""

    simulated: ClassVar[bool] = True

    def open(self, camera: "CameraSettings", rig: Rig) -> FrameSource:
        if camera.trigger_line and "daq" not in rig.world.emulators:
            raise InputError("a simulated camera cannot hear a real DAQ's trigger_line")
        source = SimulatedCamera(
            rig.world, self, rig.sample, camera.pixel_size, camera.trigger_line
        )
        rig.world.emulators["camera"] = source
        return source


class CameraSettings(Instrument):
    """The camera. ``timeout`` is how long it may stay silent before it counts as stalled."""

    pixel_size: Length
    frame_rate: Frequency
    trigger_line: str | None = None
    timeout: Duration = 5.0
    source: Annotated[SourceSettings, by_kind(SOURCES)]

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return self.source.simulated

    def connect(self, rig: Rig) -> Camera:
        camera = self.source.device(
            self,
            rig,
            frame_rate=self.frame_rate,
            pixel_size=self.pixel_size,
            trigger_line=self.trigger_line,
            timeout=self.timeout,
            clock=rig.world.clock,
        )
        rig.cleanup.callback(camera.unstage)
        return camera
