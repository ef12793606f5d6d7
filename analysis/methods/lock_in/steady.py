"""Choosing the stretch of a recording in which the wave is steady."""

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.lock_in.projection import Projection, Window

FEWEST_PERIODS = 2
"""With fewer, a wave cannot be told from a trend."""
# Frames are counted whole, and a period may be refined upwards, so two may come out a little short.
ALMOST = 0.95
_PIECES = 24  # a long recording is examined in this many pieces, each of which averages its noise
_ON = 0.5  # of a strong piece's amplitude: above it, the heating ran for most of a piece
_STRONG = 90  # the percentile that stands for the steady wave, which may fill little of a recording
# A piece counts as heated with only 0.3 of it so. These periods make up the rest.
_MARGIN = 0.7


def settled(window: Window, period: float, periods: float | None) -> Window:
    """Leave out so many periods at the start; by default one, if that leaves enough."""
    if periods is None:
        periods = float(np.clip((window[1] - window[0]) / period - FEWEST_PERIODS, 0, 1))
    return window[0] + periods * period, window[1]


def _amplitudes(projection: Projection, period: float, pixel: int, length: int) -> Floats:
    """Return the wave's amplitude in each run of ``length`` segments, over a straight trend."""
    first, span = projection.time[0], np.ptp(projection.time)

    def functions(time: Floats) -> Floats:
        turn = 2 * np.pi * (time - first) / period
        return np.asarray(np.c_[np.sin(turn), np.cos(turn), turn * 0 + 1, (time - first) / span])

    data = projection.whitening @ projection.held[:, :, pixel, None]
    columns = np.concatenate([projection.of(functions, slice(None)), data], axis=2)
    totals = np.cumsum(columns.transpose(0, 2, 1) @ columns, axis=0)
    totals = np.r_[totals[length - 1 : length], totals[length:] - totals[:-length]]
    fitted = np.linalg.pinv(totals[:, :-1, :-1], hermitian=True) @ totals[:, :-1, -1:]
    return np.asarray(np.hypot(fitted[:, 0, 0], fitted[:, 1, 0]))


def heated(projection: Projection, period: float, pixel: int, window: Window) -> Window:
    """Narrow a window to where the heating was on, and had been for a period."""
    step, count = float(np.median(np.diff(projection.starts))), projection.starts.size
    length = min(max(round(period / step), count // _PIECES, 2), count)
    amplitude = _amplitudes(projection, period, pixel, length)
    on = np.flatnonzero(amplitude >= _ON * np.percentile(amplitude, _STRONG))
    start, end = window
    margin = _MARGIN * length * step
    if on[-1] < amplitude.size - 1:
        end = min(end, projection.ends[on[-1] + length - 1] - margin)
    if on[0] > 0:
        start = max(start, settled((projection.starts[on[0]] + margin, end), period, None)[0])
    return float(start), float(end)
