"""A few whole frames of a periodic movie, kept so that a report can show each pixel's wave.

The sums cannot: in a long movie, each of them averages over many periods.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.lock_in.sums import reference_waves
from photherm.analysis.methods.lock_in.wave_fit import WaveFit, Waves

_FRAMES, _PERIODS = 16, 1.5  # ten frames to a period draw a sine, and cost little beside the sums
_GROWTH = 4  # a new excerpt begins each time the movie has grown this much, past the warm-up
_TREND_DEGREE = 2  # over so short a time, a parabola follows any warm-up
_FEWEST = 8  # frames: fewer would mostly go to that trend


class _Burst:
    """Every ``stride``-th frame from the number ``first`` on."""

    def __init__(self, like: NDArray[Any], first: int, stride: int) -> None:
        self.numbers = first + stride * np.arange(_FRAMES)
        self.time = np.full(_FRAMES, np.nan)
        self.frames = np.zeros((_FRAMES, *like.shape), like.dtype)


class Excerpt:
    """Keeps the latest two bursts of frames. Which they are does not depend on the blocks."""

    def __init__(self) -> None:
        self._bursts: list[_Burst] = []

    def begin(self, like: NDArray[Any], number: int, frames_per_period: float | None) -> None:
        """Offer to begin a burst of frames ``like`` this one, at the frame of this ``number``."""
        if self._bursts:
            last = self._bursts[-1].numbers
            if number <= last[-1] or number < _GROWTH * last[0]:
                return
        span = _PERIODS * (frames_per_period or number)  # a wave not yet found is likely a slow one
        burst = _Burst(like, number, max(1, round(span / _FRAMES)))
        self._bursts = [*self._bursts[-1:], burst]

    def add(self, number: int, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x), the first of which has this ``number``."""
        burst = self._bursts[-1]
        for slot in range(*np.searchsorted(burst.numbers, [number, number + time.size])):
            row = burst.numbers[slot] - number
            burst.time[slot], burst.frames[slot] = time[row], frames[row]

    def curves(
        self, fit: WaveFit, waves: Waves, scale: float
    ) -> tuple[Floats, NDArray[np.float32], NDArray[np.float32]] | None:
        """Return times within the fit's window, the readings less their trend, and the wave.

        Both are (time, y, x), and multiplied by ``scale``. It is None if too few frames are there.
        """

        def fitted_frames(burst: _Burst) -> NDArray[np.bool_]:
            return (burst.time >= fit.window[0]) & (burst.time <= fit.window[1])

        burst = max(reversed(self._bursts), key=lambda burst: fitted_frames(burst).sum())
        if (kept := np.flatnonzero(fitted_frames(burst))).size < _FEWEST:
            return None
        time, frames = burst.time[kept], burst.frames[kept[0] : kept[-1] + 1]
        phase = 2 * np.pi * (time - fit.middle) / fit.period
        parts = np.stack([waves.amplitude.real, waves.amplitude.imag], 1, dtype=np.float32)
        shapes = scale * reference_waves(phase, len(parts))
        trend = np.linalg.qr(np.vander(time - time.mean(), _TREND_DEGREE + 1))[0]
        with np.errstate(invalid="ignore"):
            wave = shapes.astype(np.float32) @ parts.reshape(-1, parts.shape[2])
            left = np.subtract(frames, frames[0], dtype=np.result_type(frames, np.float32))
            left = left.reshape(wave.shape).astype(np.float32, copy=False)
            left *= scale
            left -= wave
            measured = (np.eye(time.size) - trend @ trend.T).astype(np.float32) @ left
            measured += wave
        return time, measured.reshape(frames.shape), wave.reshape(frames.shape)
