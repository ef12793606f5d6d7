"""The look for clipping that every method's result gets, whatever the method itself has seen."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.clipping.curve import Rail, find_floor, find_top
from photherm.analysis.processing.clipping.saturation import Clipped, Clipping
from photherm.analysis.processing.clipping.traces import Traces
from photherm.analysis.processing.extremes import frame_extremes
from photherm.analysis.processing.robust_noise import robust_std

# Pixels that are followed beside each frame's extremes. A prime, so that they share no column.
_PROBES = 13
# Of the probes. Noise never makes more than this share read alike, and keeps more apart.
_MOST = 0.5
# Of the probes. Soft clipping is judged by statistics, which one or two may meet by chance.
_LEAST_SOFT_SHARE = 0.2
_FEWEST_HELD = 12  # times three equal readings in a row, which noise gives once or twice
# Of its steps: noise reverses two in three of them, and a smooth curve hardly any.
_LEAST_TURNS = 0.4
_RESPONSIVE = 10  # times the noise: a pixel that moves by less is half dead, and so quiet anyway
_SMOOTH_ORDER = 5  # of the differences that show noise, high enough to cancel a steep fall
# Of the range, in readings that are not whole counts: less may be their rounding.
_LEAST_NOISE = 1e-3


def names_clipping(messages: Iterable[str]) -> bool:
    """Say whether any of the messages tells of clipping, as `clipping_warning` words it."""
    return any(" clips " in message for message in messages)


class LastClippingCheck:
    """Follows the raw frames' highest and lowest readings, and a few pixels.

    It only warns. Leaving clipped readings out, or flagging what rests on them, is for the method.

    Parameters
    ----------
    stated
        The setup's ``saturation``, in the unit of the frames.
    """

    def __init__(self, stated: float | None) -> None:
        self._stated = stated
        self._traces = Traces()

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x), and their times in seconds."""
        flat = frames.reshape(len(frames), -1)
        probes = np.unique(((np.arange(_PROBES) + 0.5) * flat.shape[1] / _PROBES).astype(int))
        self._traces.add(time, np.c_[*frame_extremes(flat), flat[:, probes]])

    def warnings(self) -> list[str]:
        """Return a warning for each end of the range at which the frames so far clip."""
        time, rows = self._traces.time, self._traces.readings
        # A camera that repeats a frame while it recalibrates holds its readings too.
        frozen = np.r_[False, (rows[1:] == rows[:-1]).all(axis=1)] & (rows[:, 0] > rows[:, 1])
        time, rows = time[~frozen], rows[~frozen]
        highest, lowest, probes = rows[:, 0], rows[:, 1], rows[:, 2:]
        curves = list(probes.T) if probes.shape[1] > 1 else []
        top = (
            find_top(highest, self._stated)
            or _flat_frames(probes, np.fmax)
            or _shared([find_top(curve, self._stated) for curve in curves])
        )
        # The lowest of many readings is quiet while all the image is cold, as if clipped softly.
        floor = _held_floor(lowest, probes) or find_floor(lowest)
        if not floor or (floor.soft and curves):
            floor = (
                _flat_frames(probes, np.fmin)
                or _shared([find_floor(curve) for curve in curves])
                or (_blank_frames(highest, lowest) if curves else None)
            )
        return Clipping(_timed(top, time), _timed(floor, time)).warnings


def _flat_frames(probes: Floats, end: np.ufunc) -> Rail | None:
    """Find frames, however few, in which pixels that otherwise differ share an extreme reading."""
    probes = probes[:, np.fmax.reduce(probes) > np.fmin.reduce(probes)]
    if probes.shape[1] < _MOST * _PROBES:
        return None
    level = float(end.reduce(probes, axis=None))
    flat = (probes == level).mean(axis=1) > _MOST
    if flat.all() or not flat.any():
        return None
    distinct = (np.diff(np.sort(probes[~flat]), axis=1) > 0).mean(axis=1)
    return Rail(level, False, flat) if np.median(distinct) > _MOST else None


def _held_floor(lowest: Floats, probes: Floats) -> Rail | None:
    """Find a pixel that rests on the lowest reading while the others flicker, and then leaves."""
    held = lowest == np.fmin.reduce(lowest)
    resting = held[2:] & held[1:-1] & held[:-2]
    if np.count_nonzero(resting) < _FEWEST_HELD:
        return None
    steps = np.diff(np.nan_to_num(probes), axis=0)
    turns = (steps[1:] * steps[:-1] < 0)[resting].mean()
    noise = np.median(np.abs(steps[1:][resting]))
    clear = turns > _LEAST_TURNS and np.ptp(lowest[np.isfinite(lowest)]) > _RESPONSIVE * noise
    return Rail(float(lowest[held][0]), False, held) if clear else None


def _blank_frames(highest: Floats, lowest: Floats) -> Rail | None:
    """Find frames that lie wholly on the lowest reading, although the camera is noisy."""
    blank = highest == np.fmin.reduce(lowest)
    lit = highest[~blank & np.isfinite(highest)]
    if np.count_nonzero(blank) < 2 or lit.size < _FEWEST_HELD:
        return None
    bends = np.diff(lit, _SMOOTH_ORDER)
    turns = np.mean(bends[1:] * bends[:-1] < 0)
    rounding = 1.0 if (lit == np.rint(lit)).all() else _LEAST_NOISE * np.ptp(lit)
    noisy = turns > _LEAST_TURNS and robust_std(bends, _SMOOTH_ORDER) > rounding
    return Rail(float(highest[blank][0]), False, blank) if noisy else None


def _shared(rails: list[Rail | None]) -> Rail | None:
    """Return a rail that any probe meets hard, or that several meet softly."""
    found = sorted((rail for rail in rails if rail), key=lambda rail: rail.soft)
    sure = found and (not found[0].soft or len(found) >= _LEAST_SOFT_SHARE * len(rails))
    return found[0] if sure else None


def _timed(rail: Rail | None, time: Floats) -> Clipped | None:
    if rail is None:
        return None
    first, last = time[rail.clipped][[0, -1]]
    return Clipped(rail.level, rail.soft, 0.0, float(first), float(last))
