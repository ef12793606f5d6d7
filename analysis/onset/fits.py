"""What the ways of timing one curve share: their answer, and fitting a rise back to its start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError

NO_BASELINE = "no frames before the heating show where it starts"
_YOUNGEST = 1e-12  # of the window: stands in for the ages before the start, where a rise is zero
_MOST_STEPS = 100  # a fit of so few unknowns that has not settled by then never will
_SMOOTHED = 200  # parts into which a curve is averaged before its levels are sought
_FEWEST_BEFORE_PEAK = 4  # frames, for a baseline and a rise
_BASELINE_SHARE, _FEWEST_IN_BASELINE = 0.02, 3  # of the frames before the peak


@dataclass(frozen=True)
class Onset:
    """When heating began and its standard uncertainty, in seconds, and what showed it."""

    time: float
    std: float
    evidence: str
    is_jump: bool = False
    """Whether the frames show the flash itself, as those of a front face do."""
    latitude: float = 0.0
    """If the time rests on the curve's shape: the wider uncertainty from which to fit it again,
    so that the same readings do not count twice."""
    pulse: tuple[float, float] | None = None
    """The pulse's length and its uncertainty, if the time depends on them."""


class RiseFit(NamedTuple):
    """When a rise starts and how surely, in seconds, the scatter left, and the rise's own shape."""

    start: float
    std: float
    scatter: float
    shape: Floats


def fit_rise(
    time: Floats, signal: Floats, shape: Callable[..., Any], guess: list[float]
) -> RiseFit:
    """Fit b + A·shape(age, ...), with ages in units of the window and ``guess[0]`` the start.

    A shape may have several columns, each of which then has its own amplitude.
    """
    from scipy.optimize import least_squares  # slow to import, and most recordings are timed

    span, height = time[-1] - time[0], np.ptp(signal)
    x, y = (time - time[0]) / span, (signal - signal[0]) / height

    def residuals(p: Floats) -> Floats:
        design = np.c_[np.ones_like(x), shape(np.maximum(x - p[0], _YOUNGEST), *np.abs(p[1:]))]
        design = np.nan_to_num(design, posinf=0)
        return np.asarray(design @ np.linalg.lstsq(design, y)[0] - y)

    with np.errstate(all="ignore"):
        first = [(guess[0] - time[0]) / span, *guess[1:]]
        best = least_squares(residuals, first, max_nfev=_MOST_STEPS)
    scatter = np.sqrt(2 * best.cost / max(x.size - len(guess) - 2, 1))
    std = scatter * np.sqrt(abs(np.linalg.pinv(best.jac.T @ best.jac)[0, 0]))
    start = float(time[0] + span * best.x[0])
    return RiseFit(start, float(span * std), float(height * scatter), np.abs(best.x[1:]))


def crossing(signal: Floats, share: float) -> int:
    """Return the last frame, before the maximum, that is below a share of the rise."""
    width = max(1, signal.size // _SMOOTHED)
    smooth = np.convolve(np.pad(signal, (width - 1, 0), "edge"), np.ones(width) / width, "valid")
    peak = int(smooth.argmax())
    if peak < _FEWEST_BEFORE_PEAK:
        raise NoSignalError(NO_BASELINE)
    baseline = smooth[: max(_FEWEST_IN_BASELINE, int(_BASELINE_SHARE * peak))]
    low = min(np.median(baseline), smooth[peak])
    return int(np.flatnonzero(smooth[:peak] <= low + share * (smooth[peak] - low))[-1])
