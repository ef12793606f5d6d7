"""The jump of a lit face: what counts as one, and timing it in a whole curve.

`streaming_jump.JumpWatch` notices one as the frames come, before their noise is known.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.onset.cooling_start import cooling_start
from photherm.analysis.onset.fits import Onset
from photherm.analysis.processing.robust_noise import ROUNDING_VARIANCE

MIN_JUMP_RATIO = 6.0  # noise never makes a step this much larger than all before it
CLEAR_RISE = 12.0  # times the noise: twice the range of a thousand readings of noise alone
_LEAST_SHARE = 0.01  # of the curve's range; without noise, smaller steps are the curve's own
_MOST_TRIED = 50  # steps; a curve with more is no flash
_BASELINE = 30  # frames, which give the level before a jump to a fifth of the noise
_LASTS = 3  # frames; a glitch is over sooner
_EARLY = 64  # frames in which a camera may still clip
_OWN_SHARE = 0.5  # of a jump: no step after it is twice as large, and no rise before it half


class _Margin(NamedTuple):
    """A change that stands out, both from the noise and beside some height."""

    noises: float
    share: float

    def of(self, noise: float, height: float) -> float:
        return self.noises * noise + self.share * height


_WARM = _Margin(4, 0.0)  # one reading of noise in 30000 is higher
_FALLEN = _Margin(6, 0.1)  # from a peak, which is itself a high reading; a plateau sags less
_RISEN = _Margin(8, _OWN_SHARE)  # from the lowest of many readings
_LEVEL = _Margin(5, 0.05)  # two frames before a jump, a smooth rise would have begun
_CAUGHT = _Margin(6, 0.01)  # the frame before a jump may have caught the start of the pulse


class Bracket(NamedTuple):
    """The times, in seconds, of the frames on either side of a jump."""

    before: float
    after: float

    @property
    def middle(self) -> float:
        """The likeliest time of the jump."""
        return (self.before + self.after) / 2

    @property
    def std(self) -> float:
        """The uncertainty of a time that may be anywhere between the two."""
        return float((self.after - self.before) * ROUNDING_VARIANCE**0.5)


def dwarfs_earlier(steps: Floats, largest: float = 0.0) -> NDArray[np.bool_]:
    """Mark the steps up that dwarf all earlier ones, given the ``largest`` before the first."""
    earlier = np.maximum.accumulate(np.r_[largest, np.abs(steps[:-1])])
    return np.asarray(steps > MIN_JUMP_RATIO * earlier)


def _is_flash(signal: Floats, k: int, noise: float) -> bool:
    """Say whether frame ``k`` jumps from a level baseline, stays warm, and then falls."""
    base, steps = np.median(signal[max(0, k - _BASELINE) : k]), np.diff(signal[k - 1 :])
    rise, height = signal[k:] - base, steps[:2].max()
    peaks = np.maximum.accumulate(rise)
    fallen = np.flatnonzero(
        peaks - rise > np.maximum(_FALLEN.noises * noise, _FALLEN.share * peaks)
    )
    if not fallen.size:
        return False
    sudden = height >= _OWN_SHARE * steps[: fallen[0] + 1].max()
    at_rest = signal[k - 1] - signal[:k].min() <= _RISEN.of(noise, height)
    level = k <= 2 or signal[k - 2] - base <= _LEVEL.of(noise, height)
    return bool(sudden and at_rest and level and rise[:_LASTS].min() >= _WARM.of(noise, height))


def _first_hot(signal: Floats, noise: float) -> int | None:
    """Return the first frame that holds any of a flash."""
    steps = np.diff(signal)
    large = np.flatnonzero(steps > max(CLEAR_RISE * noise, _LEAST_SHARE * np.ptp(signal)))
    for k in (large[:_MOST_TRIED] + 1).tolist():
        if _is_flash(signal, k, noise):
            caught = signal[k - 1] - np.median(signal[max(0, k - _BASELINE) : k])
            return int(k) - int(k > 1 and caught > _CAUGHT.of(noise, steps[k - 1 : k + 1].max()))
    return None


def front_face(
    time: Floats, tiles: NDArray[Any], noise: float, pulse: float, clipped: NDArray[np.bool_]
) -> Onset | None:
    """Time a jump from a level baseline that is followed by a fall, if there is one."""
    if (hot := _first_hot(tiles.mean(axis=1, dtype=float), noise)) is None:
        return None
    between = Bracket(float(time[hot - 1]), float(time[hot]))
    cold = tiles[max(0, hot - _BASELINE) : max(1, hot - 1)].mean(axis=0, dtype=float)
    usable = hot + int(np.flatnonzero(clipped[hot:][:_EARLY]).max(initial=-1)) + 1
    start, std = cooling_start(time[usable:], tiles[usable:] - cold, noise, pulse, between)
    if std < between.std:
        return Onset(start, std, "the jump and the cooling after it", True)
    return Onset(between.middle, between.std, "a jump between two frames", True)
