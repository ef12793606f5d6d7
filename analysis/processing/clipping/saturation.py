"""Finding that a detector clips, hard or softly, at the top or the baseline, and saying so."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.processing.clipping.curve import Rail, find_floor, find_top
from photherm.analysis.processing.clipping.traces import Traces
from photherm.analysis.processing.extremes import frame_extremes

# The highest readings of converters of 12, 14, 15 and 16 bits.
_FULL_SCALES = (2**12 - 1, 2**14 - 1, 2**15 - 1, 2**16 - 1)
_LEVELS = 8  # readings just under the highest, which show how many pixels share one by chance
_PILE = 4  # times as many pixels as that share a clipped reading
_PROBES = 29  # pixels that are followed: a prime, so that they do not line up in columns
# Soft clipping is judged by statistics, which one pixel among many may meet by chance.
_LEAST_SOFT_SHARE = 0.2


def clipping_warning(detail: str = "", *, baseline: bool = False, soft: bool = False) -> str:
    """Word a warning about clipping, as every method does.

    Parameters
    ----------
    detail
        Continues the first sentence, as in "in the first 10 frames, which were left out".
    baseline, soft
        Whether it is the lowest readings that clip, and whether they do so gradually.
    """
    what = "The baseline clips" if baseline else "The detector clips"
    how = "softly " if soft else ""
    where = "at the bottom of the detector's range" if baseline else "(it is saturated)"
    remedy = (
        "Raise the detector's offset, or choose a lower range, to avoid this clipping."
        if baseline
        else "Lower the heating, the gain or the exposure to avoid this clipping."
    )
    return f"{what} {how}{where}{' ' if detail else ''}{detail}. {remedy}"


@dataclass(frozen=True)
class Clipped:
    """Clipping at one end of the detector's range.

    Attributes
    ----------
    level
        The reading, in the frames' unit, from which on readings are clipped.
    soft
        Whether it sets in gradually, so that readings short of ``level`` are too small as well.
    share
        Of the pixels that clip at some time. It is zero if only a few in an image do.
    first, last
        The times of the first and last frames that clip, in seconds.
    """

    level: float
    soft: bool
    share: float
    first: float
    last: float


@dataclass(frozen=True)
class Clipping:
    """What clips at the ``top`` and at the ``floor``. It is false if nothing does."""

    top: Clipped | None = None
    floor: Clipped | None = None

    def __bool__(self) -> bool:
        return bool(self.top or self.floor)

    @property
    def level(self) -> float:
        """The reading from which on the top is clipped, or infinity."""
        return self.top.level if self.top else np.inf

    @property
    def flag(self) -> Flag:
        """For a value that rests on the clipped readings."""
        return Flag.SATURATED if self else Flag(0)

    @property
    def warnings(self) -> list[str]:
        """A warning for each end that clips."""
        return [
            clipping_warning(
                f"near a reading of {end.level:.6g}, between {end.first:.4g} and {end.last:.4g} s",
                baseline=end is self.floor,
                soft=end.soft,
            )
            for end in (self.top, self.floor)
            if end
        ]


class ClippingWatch:
    """Follows a few pixels, and each frame's highest and lowest readings, to see any clipping.

    Its memory is bounded, and what it finds does not depend on the size of the blocks.

    Parameters
    ----------
    stated
        The setup's ``saturation``, in the unit of the frames that it will be given.
    """

    def __init__(self, stated: float | None = None) -> None:
        self._stated = stated
        self._traces = Traces()

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x) or (time, pixel), and their times in seconds."""
        if not len(frames):
            return
        flat = frames.reshape(len(frames), -1)
        if flat.shape[1] > 1:
            chosen = np.unique(((np.arange(_PROBES) + 0.5) * flat.shape[1] / _PROBES).astype(int))
            flat = np.c_[flat[:, chosen], *frame_extremes(flat)]
        self._traces.add(time, flat)

    def result(self) -> Clipping:
        """Return the clipping in the frames so far."""
        time, curves = self._traces.time, list(self._traces.readings.T)
        if not curves:
            return Clipping()
        if len(curves) == 1:  # a single pixel is its own highest and lowest reading
            curves *= 3
        *pixels, highest, lowest = curves
        tops = [find_top(curve, self._stated) for curve in (*pixels, highest)]
        floors = [find_floor(curve) for curve in (*pixels, lowest)]
        return Clipping(_combined(time, tops, min), _combined(time, floors, max))


def _combined(time: Floats, rails: list[Rail | None], innermost: Any) -> Clipped | None:
    """Sum up the pixels' rails. The last one is that of the frames' extreme readings."""
    share = float(np.mean([rail is not None for rail in rails[:-1]]))
    found = [rail for rail in rails if rail and (share >= _LEAST_SOFT_SHARE or not rail.soft)]
    if not found:
        return None
    hard = [rail for rail in found if not rail.soft]
    times = time[np.logical_or.reduce([rail.clipped for rail in found])]
    level = innermost(rail.level for rail in hard or found)
    return Clipped(level, not hard, share, float(times[0]), float(times[-1]))


def clipping_level(peaks: NDArray[Any], stated: float | None, dtype: np.dtype[Any]) -> float:
    """Return the reading that means "saturated", or infinity if none does.

    ``peaks`` holds each pixel's highest reading. Without a ``stated`` level, the highest of all
    counts if it is a converter's full scale, or if pixels pile up on it.
    """
    if stated is not None:
        return stated
    finite = peaks[np.isfinite(peaks)]
    if not finite.size:
        return np.inf
    top = float(finite.max())
    if top in _FULL_SCALES or (dtype.kind in "ui" and top == np.iinfo(dtype).max):
        return top
    at_top, lower = np.count_nonzero(finite == top), finite[finite < top]
    if at_top < _LEVELS or not lower.size:
        return np.inf
    _, counts = np.unique(lower, return_counts=True)
    piled = counts.size >= _LEVELS and at_top > _PILE * counts[-_LEVELS:].max()
    return top if piled else np.inf
