"""One stretch of filming: what is asked for, and the loop that takes it from a source."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.devices.camera.frame_source import Frames, FrameSource
from photherm.devices.camera.free_running_sync import Cue
from photherm.devices.camera.silence import Silence
from photherm.devices.core.clock import Clock
from photherm.devices.core.errors import DeviceError

# Seconds of one wait for frames, and so the longest that a cancellation goes unheard.
_POLL = 0.05
# Storing a block costs as much for one frame as for twenty, so a fast camera's are left to gather.
_GATHERING = 0.025
# The loss of the last frames looks like a stall. So few are counted as lost, and the run stands.
_LOST_AT_THE_END = 3


@dataclass(frozen=True, eq=False)
class Acquisition:
    """A number of frames, and where they go on the run's time axis.

    Attributes
    ----------
    frames
        How many to take, at most.
    frame_rate
        In hertz.
    triggers
        The time of each trigger that the DAQ will send, in seconds on that axis. Without them the
        camera runs freely at ``frame_rate``.
    start
        The time of a free-running camera's first frame, in seconds. By default the axis goes on
        from the run's earlier frames, by the camera's own clock, or starts at zero.
    zero
        In place of ``start``: the instant, in seconds on the bench's clock, that is zero on the
        axis. This is as good as the camera is prompt in starting.
    until
        Called with the times and pixels of each block, on the thread that films. The acquisition
        is complete once it returns true.
    cue
        Filming waits for this, and ``start`` is its time. A few earlier frames are kept.
    """

    frames: int
    frame_rate: float
    triggers: NDArray[np.float64] | None = None
    start: float | None = None
    zero: float | None = None
    until: Callable[[NDArray[np.float64], NDArray[Any]], bool] | None = None
    cue: Cue | None = None

    @property
    def longest_gap(self) -> float:
        """Seconds that may rightly pass without a frame."""
        gaps = np.diff(self.triggers) if self.triggers is not None else np.zeros(0)
        return float(gaps.max(initial=1 / self.frame_rate))


def stream(
    source: FrameSource,
    acquisition: Acquisition,
    cancelled: Event,
    timeout: float,
    clock: Clock,
    name: str,
) -> Iterator[Frames]:
    """Yield frames from a started source until the last has come or ``cancelled`` is set."""
    reached, silence = 0, Silence(timeout + acquisition.longest_gap, clock)
    while reached < acquisition.frames and not cancelled.is_set():
        block, read_at = source.read(_POLL), time.monotonic()
        if block is not None and len(block.numbers):
            wanted = int(np.searchsorted(block.numbers, acquisition.frames))
            reached = int(block.numbers[-1]) + 1
            if wanted:
                yield Frames(
                    block.pixels[:wanted], block.timestamps[:wanted], block.numbers[:wanted]
                )
            silence.restart()
            if reached < acquisition.frames:
                covered = max(time.monotonic() - read_at, wanted / acquisition.frame_rate)
                cancelled.wait(max(_GATHERING - covered, 0))
        elif silence.too_long:
            if reached and acquisition.frames - reached <= _LOST_AT_THE_END:
                return
            hint = "" if reached or acquisition.triggers is None else "; check its trigger line"
            raise DeviceError(
                f"{name} stalled after {reached} of {acquisition.frames} frames: "
                f"nothing came for {timeout:g} s{hint}"
            )
