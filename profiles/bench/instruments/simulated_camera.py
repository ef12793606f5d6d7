"""``[camera.source]`` with ``kind = "simulated"``."""

from typing import ClassVar

from photherm.analysis.core.errors import InputError
from photherm.devices.camera.frame_source import FrameSource
from photherm.profiles.bench.instruments.base import Rig
from photherm.profiles.bench.instruments.camera import CameraSettings, SourceSettings
from photherm.simulators.core.faults import state_faults
from photherm.simulators.instruments.camera import CameraModel, SimulatedCamera


class SimulatedSource(SourceSettings, CameraModel):
    """A camera that looks at the virtual sample."""

    simulated: ClassVar[bool] = True

    def open(self, camera: CameraSettings, rig: Rig) -> FrameSource:
        if camera.trigger_line and "daq" not in rig.world.emulators:
            raise InputError("a simulated camera cannot hear a real DAQ's trigger_line")
        source = SimulatedCamera(
            rig.world, self, rig.sample, camera.pixel_size, camera.trigger_line
        )
        rig.world.add("camera", source, state_faults(source.set_fault, "dropping", "stalled"))
        return source
