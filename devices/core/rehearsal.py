"""What devices would do with a plan's messages, worked out for a preflight without hardware."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.waveform import Waveform

_in_progress: ContextVar["Timeline | None"] = ContextVar("rehearsal", default=None)


class Timeline:
    """The account that all devices of a preflight share. Times are seconds from its start.

    Attributes
    ----------
    time
        How far the plan has come.
    busy_until
        When the work that devices have begun ends. A plan that waits goes on from there.
    frames, disk
        Frames that are stored, and their bytes.
    open_ended
        Whether something may end early, which makes the figures upper bounds.
    energy, last_heated
        By the source's name: its joules, or NaN if they are unknown, and when it last heated.
    used
        By name, the sources that must be armed.
    violations
        Why the plan would be refused.
    """

    def __init__(self) -> None:
        self.time = self.busy_until = self.disk = 0.0
        self.frames = 0
        self.open_ended = False
        self.energy: dict[str, float] = defaultdict(float)
        self.last_heated: dict[str, float] = {}
        self.used: dict[str, Any] = {}
        self.violations: list[str] = []
        self.rehearsals: dict[int, Rehearsal] = {}
        self._origin: float | None = None

    def of(self, device: Any) -> "Rehearsal":
        """Return what stands in for a device: the answer of its ``rehearsal``, if it has one.

        Parameters
        ----------
        device
            Any that a plan names.
        """
        if id(device) not in self.rehearsals:
            own = getattr(device, "rehearsal", None)
            self.rehearsals[id(device)] = own(self) if own else Rehearsal(device, self)
        return self.rehearsals[id(device)]

    def pass_time(self, until: float) -> None:
        """Let the plan wait until an instant, unless that has passed.

        Parameters
        ----------
        until
            In seconds from the start of the plan.
        """
        self.time = max(self.time, until)

    def add_heat(self, source: Any, joules: float, at: float) -> None:
        """Count heat from a source, which ends at the instant ``at``.

        Parameters
        ----------
        source
            The device that heats.
        joules
            The energy, in joules.
        at
            In seconds from the start of the plan.
        """
        self.used[source.name] = source
        self.energy[source.name] += joules
        self.last_heated[source.name] = at

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Turn a device's refusal into a violation, and go on."""
        try:
            yield
        except (LimitError, DeviceError) as error:
            self.violations.append(str(error))

    @contextmanager
    def showing_on_clocks(self) -> Iterator[None]:
        """Make the bench's clock show the rehearsed time, to this thread alone."""
        token = _in_progress.set(self)
        try:
            yield
        finally:
            _in_progress.reset(token)

    def shown(self, reading: float) -> float:
        """Return the rehearsed time on the scale of a clock that really shows ``reading``.

        Parameters
        ----------
        reading
            In seconds.
        """
        if self._origin is None:
            self._origin = reading
        return self._origin + self.time


def as_rehearsed(reading: float) -> float:
    """Return a clock's reading, or during a preflight what it would be by then.

    A plan that waits for instants on the bench's clock is thus counted rightly.
    """
    timeline = _in_progress.get()
    return reading if timeline is None else timeline.shown(reading)


class Rehearsal:
    """Stands in for a device during a preflight, and never touches its hardware.

    Each method takes the message of its name, and may raise a `LimitError`. This base checks
    setpoints with the device's ``check_value``, and counts neither time nor energy.

    Parameters
    ----------
    device
        The one that it stands in for.
    timeline
        The preflight's account of time and heat.
    """

    def __init__(self, device: Any, timeline: Timeline) -> None:
        self.device, self.timeline = device, timeline

    def set(self, value: Any) -> None:
        """Take a setpoint."""
        if hasattr(self.device, "check_value"):
            try:
                self.device.check_value(value)
            except ValueError as error:  # ophyd's own LimitError is one too
                raise LimitError(str(error)) from error

    def prepare(self, value: Any) -> None:
        """Get ready for ``value``."""

    def trigger(self) -> None:
        """Take a reading."""

    def kickoff(self) -> None:
        """Begin what was prepared."""

    def complete(self) -> None:
        """Wait for its end."""

    def play(self, waveform: Waveform) -> None:
        """Hear a waveform that starts now. Only a device among the DAQ's ``guards`` does.

        Parameters
        ----------
        waveform
            The shot.
        """

    def off(self) -> None:
        """Switch off: at ``stop``, at ``unstage`` and when the plan ends."""


class UnknownHeat(Rehearsal):
    """A source that does not say what it delivers. Its energy is reported as unknown, not zero."""

    def set(self, value: Any) -> None:
        super().set(value)
        self.trigger()

    def trigger(self) -> None:
        self.timeline.add_heat(self.device, math.nan, self.timeline.time)

    def kickoff(self) -> None:
        self.trigger()

    def play(self, waveform: Waveform) -> None:
        self.trigger()


class Wait(Rehearsal):
    """A timer, which is set to a number of seconds."""

    def set(self, value: float) -> None:
        self.timeline.time += value
