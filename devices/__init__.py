"""ophyd devices and the transports under them. They take and give plain SI numbers."""

from photherm.devices.camera.device import Camera
from photherm.devices.camera.frame_source import Frames, FrameSource, Sensor
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.waveform import Waveform
from photherm.devices.daq.device import Daq
from photherm.devices.galvo.device import Galvo
from photherm.devices.lamp import FlashLamp
from photherm.devices.laser.device import Laser
from photherm.devices.supply.device import Supply

__all__ = [
    "Camera",
    "Daq",
    "DeviceError",
    "FlashLamp",
    "FrameSource",
    "Frames",
    "Galvo",
    "Laser",
    "LimitError",
    "Sensor",
    "Supply",
    "Waveform",
]
