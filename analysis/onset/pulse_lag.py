"""How much later than planned a train of laser pulses shows in the frames."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.onset.fits import Onset
from photherm.analysis.onset.pulse_detector import PulseDetector

# Lags agree within a frame and some jitter, but within under half of the gap between pulses, so
# that no pulse votes twice.
_AGREEING_FRAMES, _AGREEING_GAP = 1.5, 0.4


def pulse_lag(
    blocks: Iterable[tuple[Floats, NDArray[Any]]], planned: Floats, span: tuple[float, float]
) -> Onset:
    """Return the lag, within ``span``, at which most of the ``planned`` pulses are seen to begin.

    Pulses that miss the sample may leave several lags equally good; the one nearest zero is taken.
    """
    detector, previous, brackets = PulseDetector(), np.nan, []
    for times, frames in blocks:
        for time, frame in zip(times.tolist(), frames, strict=True):
            if detector.begins(time, frame):
                brackets.append(((previous + time) / 2, time - previous))
            previous = time
    middles, widths = np.reshape(brackets, (-1, 2)).T
    lags = (middles[:, None] - planned).ravel()
    lags = np.sort(lags[(lags >= span[0]) & (lags <= span[1])])
    if not lags.size:
        raise NoSignalError("no pulse was seen to begin")
    width = float(np.median(widths))
    reach = min(_AGREEING_FRAMES * width, _AGREEING_GAP * np.diff(planned).min(initial=np.inf))
    votes = np.searchsorted(lags, lags + reach) - np.searchsorted(lags, lags - reach)
    best = lags[votes == votes.max()]
    agreeing = lags[np.abs(lags - best[np.abs(best).argmin()]) <= reach]
    evidence = f"the start of {min(agreeing.size, planned.size)} of {planned.size} pulses"
    if np.ptp(best) > 2 * reach:
        evidence += "; a shift by whole pulses fits as well, so the spots may be misnumbered"
    return Onset(float(np.median(agreeing)), width / 12**0.5, evidence)
