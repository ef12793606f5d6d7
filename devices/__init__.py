"""ophyd devices and the transports under them. They take and give plain SI numbers."""

from photherm.devices.camera.device import Camera
from photherm.devices.camera.frame_source import Frames, FrameSource, Sensor
from photherm.devices.core.clock import Clock
from photherm.devices.core.continuous_source import SwitchedSource
from photherm.devices.core.errors import DeviceError, InterruptedShotError, LimitError
from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.heat_source import HeatSource
from photherm.devices.core.rehearsal import Rehearsal, Timeline
from photherm.devices.core.serial_link import SerialLink
from photherm.devices.core.status import Job
from photherm.devices.core.waveform import Waveform
from photherm.devices.daq.daqmx import Daqmx
from photherm.devices.daq.device import Daq, Guard
from photherm.devices.galvo.device import Galvo
from photherm.devices.galvo.geometry import ScanGeometry
from photherm.devices.lamp import FlashLamp
from photherm.devices.laser.device import Laser
from photherm.devices.laser.drivers import Condition, LaserDriver
from photherm.devices.supply.device import Supply

__all__ = [
    "Camera",
    "Clock",
    "Condition",
    "Daq",
    "Daqmx",
    "DeviceError",
    "FlashLamp",
    "FrameSource",
    "Frames",
    "Galvo",
    "Guard",
    "GuardianOrder",
    "HeatSource",
    "InterruptedShotError",
    "Job",
    "Laser",
    "LaserDriver",
    "LimitError",
    "Rehearsal",
    "ScanGeometry",
    "Sensor",
    "SerialLink",
    "Supply",
    "SwitchedSource",
    "Timeline",
    "Waveform",
]
