"""Noticing a flash as its frames come. `OnsetDetector` times one finely, but only afterwards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PROBES = 509
_OUTSTANDING = 6.0


class JumpWatch:
    """Watches the mean of some pixels for a step up that dwarfs every step before it."""

    def __init__(self) -> None:
        self.between: tuple[float, float] | None = None
        """The times of the frames on either side of the best step so far."""
        self._last: tuple[float, NDArray[np.float64]] | None = None
        self._largest = 0.0
        self._steps = 0
        self._rising = False

    def add(self, time: NDArray[np.float64], frames: NDArray[Any]) -> int | None:
        """Take frames (time, pixel); return the first after a new onset, if they hold one."""
        chosen = np.unique(np.linspace(0, frames.shape[1] - 1, _PROBES).astype(int))
        probe = np.nan_to_num(frames[:, chosen].astype(float, order="C"), posinf=0, neginf=0)
        before, previous = self._last or (time[0], probe[0])
        steps = np.diff(probe, axis=0, prepend=previous[None])
        errors = steps.std(axis=1) / np.sqrt(chosen.size)
        found = None
        for n, step in enumerate(steps.mean(axis=1).tolist()):
            # Among the first frames, only the agreement of many pixels tells a step from noise.
            credible = self._steps > 4 or (chosen.size >= 16 and step > _OUTSTANDING * errors[n])
            if credible and step > _OUTSTANDING * self._largest and not self._rising:
                found, self._rising = n, self._steps > 4
                self.between = float(time[n - 1] if n else before), float(time[n])
            else:
                self._rising = False
            self._largest = max(self._largest, abs(step))
            self._steps += 1
        self._last = time[-1], probe[-1]
        return found
