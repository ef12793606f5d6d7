"""Noticing a flash as its frames come. `OnsetDetector` times one finely, but only afterwards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.onset.jump import MIN_JUMP_RATIO, Bracket, dwarfs_earlier

__all__ = ["MIN_JUMP_RATIO", "JumpWatch"]

_PROBES = 509  # pixels: a prime, so that they do not line up in columns
_FEWEST_STEPS = 5  # from which the largest step so far tells the size of the noise
_FEWEST_PIXELS = 16  # from which their scatter does
# A front face jumps once and then falls back, so its jump is a large share of all that it moves,
# and far above the mean step. A shutter's step in a slow rise is neither.
_LEAST_SHARE_OF_TRAVEL, _LEAST_MEAN_STEPS = 0.15, 20


class JumpWatch:
    """Watches the mean of some pixels for a step up that dwarfs every step before it."""

    def __init__(self, probes: int = _PROBES) -> None:
        self.between: Bracket | None = None
        """The times of the frames on either side of the best step so far."""
        self._probes = probes
        self._last: tuple[float, Floats] | None = None
        self._largest = self._height = self._travel = 0.0
        self._steps = 0
        self._rising = False

    @property
    def is_flash(self) -> bool:
        """Whether that step stands out from all the frames so far, as a front face's does."""
        least = max(_LEAST_SHARE_OF_TRAVEL, _LEAST_MEAN_STEPS / max(self._steps, 1))
        return self._height > least * self._travel

    def add(self, time: Floats, frames: NDArray[Any]) -> int | None:
        """Take frames (time, pixel); return the first after a new onset, if they hold one."""
        if frames.shape[1] > self._probes:
            frames = frames.take(np.linspace(0, frames.shape[1] - 1, self._probes).astype(int), 1)
        probe = frames.astype(float, order="C")
        if frames.dtype.kind == "f":
            np.nan_to_num(probe, copy=False, posinf=0, neginf=0)
        before, previous = self._last or (time[0], probe[0])
        steps = np.diff(probe, axis=0, prepend=previous[None])
        found, means = None, steps.mean(axis=1)
        sudden = dwarfs_earlier(means, self._largest)
        # Only a sudden step, and the one after it, can change what has been found.
        telling = sudden.copy()
        telling[0], telling[1:] = True, sudden[1:] | sudden[:-1]
        for n in np.flatnonzero(telling).tolist():
            step, seen = float(means[n]), self._steps + n >= _FEWEST_STEPS
            if self._rising:  # a long pulse may still be heating
                self._height, self._rising = max(self._height, step), False
            elif sudden[n] and (seen or _pixels_agree(steps[n])):
                found, self._height, self._rising = n, step, seen
                self.between = Bracket(float(time[n - 1] if n else before), float(time[n]))
        sizes = np.abs(means).tolist()
        self._largest, self._travel = max(self._largest, *sizes), sum(sizes, self._travel)
        self._steps += len(sizes)
        self._last = time[-1], probe[-1]
        return found


def _pixels_agree(steps: Floats) -> bool:
    """Among the first frames, only the agreement of many pixels tells a step from noise."""
    error = steps.std() / np.sqrt(steps.size)
    return bool(steps.size >= _FEWEST_PIXELS and steps.mean() > MIN_JUMP_RATIO * error)
