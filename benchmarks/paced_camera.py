"""A camera that delivers pre-made frames in real time, and loses those that are not fetched."""

import math
import time
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from photherm.devices.camera.frame_source import Frames, FrameSource, Sensor
from photherm.profiles.bench.instruments.base import Rig
from photherm.profiles.bench.instruments.camera import CameraSettings, SourceSettings
from photherm.simulators.core.world import World

# A quarter of what the GigE source has.
_BUFFERED_SECONDS = 1.0
_NAP = 0.001


class PacedCamera:
    """Exposes one of its frames at each trigger, into a ring of buffers, as a driver does."""

    def __init__(self, world: World, line: str, shape: tuple[int, int]) -> None:
        self.sensor = Sensor("paced", shape, kelvin_per_count=0.01)
        self.frames: NDArray[Any] = np.zeros((0, *shape), np.uint16)
        self.buffered_seconds = _BUFFERED_SECONDS
        self.buffers = 0
        self.fullest = 0
        """The most frames that ever waited to be fetched."""
        self.last_exposure = math.nan
        """On the bench's clock."""
        self._world, self._line = world, line
        self._armed_at, self._next = math.inf, 0

    def start(self, frame_rate: float, *, triggered: bool) -> None:
        self._armed_at, self._next = self._world.clock.now(), 0
        self.buffers = round(self.buffered_seconds * frame_rate)

    def read(self, timeout: float) -> Frames | None:
        edges = self._world.wires[self._line].rising_edges
        edges = edges[np.searchsorted(edges, self._armed_at) :]
        exposed = int(np.searchsorted(edges, self._world.clock.now()))
        if exposed <= self._next:
            time.sleep(min(timeout, _NAP))
            return None
        self.fullest = max(self.fullest, exposed - self._next)
        first, self._next = max(self._next, exposed - self.buffers), exposed
        self.last_exposure = float(edges[exposed - 1])
        kept = slice(first, exposed)
        return Frames(self.frames[kept].copy(), edges[kept], np.arange(first, exposed))

    def stop(self) -> None:
        self._armed_at = math.inf


class PacedSettings(SourceSettings):
    """``[camera.source]`` of the kind "paced"."""

    simulated: ClassVar[bool] = True

    width: int
    height: int

    def open(self, camera: CameraSettings, rig: Rig) -> FrameSource:
        return PacedCamera(rig.world, camera.trigger_line or "", (self.height, self.width))
