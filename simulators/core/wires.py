"""The cables of a simulated bench: what level each signal has had, and is due to have."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from photherm.analysis.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """A signal that takes ``levels[n]`` at ``times[n]`` and holds it. It starts at zero.

    Attributes
    ----------
    times
        In seconds on the bench's clock, rising.
    levels
        In the wire's own unit, such as volts or watts.
    """

    times: Floats
    levels: Floats

    def at(self, time: ArrayLike) -> Floats:
        """Return the signal's level at each time.

        Parameters
        ----------
        time
            In seconds on the bench's clock.
        """
        return np.asarray(self.levels[np.searchsorted(self.times, time, "right") - 1])

    def integral(self, time: ArrayLike) -> Floats:
        """Return the signal's integral over all the time before ``time``.

        Parameters
        ----------
        time
            In seconds on the bench's clock.
        """
        index = np.searchsorted(self.times, time, "right") - 1
        held = np.where(index > 0, np.asarray(time, float) - self.times[index], 0.0)
        return np.asarray(self._areas[index] + self.levels[index] * held)

    @cached_property
    def _areas(self) -> Floats:
        return np.asarray(np.r_[0.0, 0.0, np.cumsum(self.levels[1:-1] * np.diff(self.times[1:]))])

    @cached_property
    def rising_edges(self) -> Floats:
        return self.times[1:][np.diff(self.levels) > 0]

    @cached_property
    def falling_edges(self) -> Floats:
        return self.times[1:][np.diff(self.levels) < 0]


_IDLE = Trace(np.array([-np.inf]), np.zeros(1))


class Wires:
    """Traces by name: DAQ terminals such as "ao0", and whatever else an emulator emits."""

    def __init__(self) -> None:
        self._traces: dict[str, Trace] = {}
        self.lock = threading.RLock()
        """Hold it to change several wires at once, so that nobody sees one without the others."""

    def __getitem__(self, name: str) -> Trace:
        with self.lock:
            return self._traces.get(name, _IDLE)

    def drive(self, name: str, times: ArrayLike, levels: ArrayLike) -> None:
        """Set levels from the first of ``times`` on, in place of whatever was due.

        Parameters
        ----------
        name
            The wire's.
        times
            In seconds on the bench's clock, rising.
        levels
            One for each time, in the wire's own unit.
        """
        new_times = np.atleast_1d(np.asarray(times, float))
        with self.lock:
            old = self[name]
            kept = old.times < new_times[0]
            all_times, all_levels = (
                np.r_[old.times[kept], new_times],
                np.r_[old.levels[kept], levels],
            )
            changed = np.r_[True, np.diff(all_levels) != 0]
            self._traces[name] = Trace(all_times[changed], all_levels[changed])

    def hold(self, name: str, time: float) -> None:
        """Cancel every change that was due after ``time``.

        Parameters
        ----------
        name
            The wire's.
        time
            In seconds on the bench's clock.
        """
        self.drive(name, time, self[name].at(time))
